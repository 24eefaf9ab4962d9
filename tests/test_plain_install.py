"""Each part of the product, with no extra installed. CI runs this on the lowest versions too."""

import numpy as np
import pytest
from support.samples import fit, make_classes, make_panel

from ccvmagic import placebo


def test_absorbed_effects_with_weights_and_an_instrument():
    rows = make_classes().assign(a=lambda rows: rows.index % 450, b=lambda rows: rows.index // 3)
    result = fit(rows, "y ~ x | a + b | d ~ w", weights="weight", assigned_to="room")
    dummies = np.hstack([np.eye(rows[name].max() + 1)[rows[name]] for name in "ab"])
    root = np.sqrt(rows.weight.to_numpy())[:, None]
    others, own = np.column_stack([dummies, rows.x]) * root, rows[["y", "d", "w"]].to_numpy() * root
    y, d, w = (own - others @ np.linalg.lstsq(others, own, rcond=None)[0]).T
    assert result.estimate == pytest.approx(w @ y / (w @ d))


def test_the_check_the_page_and_the_placebo():
    rows = make_panel().assign(day=lambda rows: np.datetime64("2020-01-01") + rows.year.to_numpy())
    result = fit(rows, "y ~ w + bs(x, df=4) * C(g > 9) | g + day", subset="day > '2020-01-01'")
    assert "`assigned_to = g`" in result.advice
    assert "identifying variation" in result.to_html()
    assert 'type="range"' in fit(make_classes(), assigned_to="room").to_html()
    assert placebo("y ~ w | g + day", rows, cluster="g", draws=20).plot()._repr_png_()
