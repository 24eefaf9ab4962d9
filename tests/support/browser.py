"""What the tests in a real browser share."""

import os
import shutil

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
NEEDS_A_BROWSER = [
    pytest.mark.slow,
    pytest.mark.skipif(
        CHROMIUM is None and not os.environ.get("CCVMAGIC_REQUIRE_BROWSER"),
        reason="no chromium on PATH, so the panel was not tested in a browser",
    ),
]
LIVE, SAVED, SPLIT_FREE = ".ccv.widget-vbox", ".ccv-static", "tr.ccv-ccv_splitfree"
