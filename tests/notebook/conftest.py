import re

import pytest
from support.browser import CHROMIUM


@pytest.fixture
def page():
    from playwright.sync_api import expect, sync_playwright
    from support import lab

    assert CHROMIUM, "CCVMAGIC_REQUIRE_BROWSER is set, but there is no chromium on PATH"
    expect.set_options(timeout=90_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=lab.CHROMIUM_FLAGS)
        page = browser.new_page(viewport={"width": 1500, "height": 1300})
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        yield page
        browser.close()
