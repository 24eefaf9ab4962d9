import gc
import html
import io
import pickle
import subprocess
import sys
import threading
import weakref

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support.literal import difference
from support.samples import assert_same, fit, make_sample

from ccvmagic import ClusterSEError


def test_members(data):
    result = fit(data, q=0.5, p=0.2, level=0.9)
    assert (result.nobs, result.n_clusters, result.q, result.p) == (len(data), 12, 0.5, 0.2)
    assert list(result.se.index) == ["robust", "cluster", "ccv", "tscb", "ccv_splitfree"]
    assert list(result.at(fixed_effects=True).se.index) == ["robust", "cluster", "ccv", "tscb"]
    assert result.se["tscb"] == pytest.approx(np.std(result.draws, ddof=1))
    estimate, se = result.estimate, result.se.to_numpy()
    expected = {
        "estimate": estimate,
        "std_error": se,
        "statistic": estimate / se,
        "p_value": 2 * stats.norm.sf(abs(estimate) / se),
        "conf_low": stats.norm.ppf(0.05, estimate, se),
        "conf_high": stats.norm.ppf(0.95, estimate, se),
    }
    pd.testing.assert_frame_equal(result.tidy(), pd.DataFrame(expected, result.se.index))


def test_clusters():
    sample = make_sample(one_arm=1)
    groups, clusters = sample.groupby("g"), fit(sample).clusters
    assert clusters.index.tolist() == list(range(12))
    assert clusters["size"].tolist() == groups.size().tolist()
    np.testing.assert_allclose(clusters.treated_share, groups.w.mean())
    np.testing.assert_allclose(clusters.effect, [difference(rows) for _, rows in groups])


def test_a_result_cannot_be_changed(data):
    result = fit(data)
    before = repr(result)
    with pytest.raises(AttributeError, match="cannot be changed"):
        result.q = 0.5
    se, draws = result.se, result.draws
    se[:], draws[:] = 0, 0
    data["y"] = 0.0
    assert repr(result) == before
    assert result.draws.all()


def test_a_result_holds_no_rows():
    sample = make_sample(size=20_000)
    result, frame = fit(sample, "y ~ w + x", subset=sample.x > -3), weakref.ref(sample)
    del sample
    gc.collect()
    assert frame() is None
    stored = pickle.dumps(result)
    assert len(stored) < 40_000
    assert_same(pickle.loads(stored).at(q=0.3), result.at(q=0.3))


def test_an_interrupted_bootstrap_leaves_nothing_behind(monkeypatch):
    sample = make_sample(clusters=2000, size=10)
    result, threads = fit(sample), threading.active_count()

    def interrupt(bar, done):
        raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        patched.setattr("tqdm.tqdm.update", interrupt)
        with pytest.raises(KeyboardInterrupt):
            result.at(q=0.5)
    gc.collect()
    assert threading.active_count() <= threads
    assert_same(result.at(q=0.5), fit(sample, q=0.5), rtol=0)


def test_at_switches_the_estimator(data):
    assert_same(fit(data, "y ~ w + x").at(fixed_effects=True), fit(data, "y ~ w + x | g"))
    assert_same(fit(data, "y ~ w | g + year").at(fixed_effects=False), fit(data, "y ~ w | year"))
    with pytest.raises(ClusterSEError, match="from 0 to 1"):
        fit(data).at(q=2)


def test_sensitivity(data):
    table = fit(data, p=0.5).sensitivity(q=[0.2, 1])
    assert table.index.tolist() == [0.2, 1]
    assert table.loc[0.2].tolist() == fit(data, q=0.2, p=0.5).se.tolist()


@pytest.mark.parametrize("ssc", ["none", "stata", "cr2"])
@pytest.mark.parametrize("method", ["ccv", "ccv_splitfree", "tscb"])
def test_the_interval_touches_the_null_at_the_breakeven(method, ssc):
    result = fit(make_sample(clusters=30, size=400, logit_sd=0.1), ssc=ssc, reps=2000)
    null = result.at(q=0.6).tidy().conf_low[method]
    q = result.breakeven_q(null=null, method=method)
    assert q == pytest.approx(0.6, abs=0.03 if method == "tscb" else 1e-9)


def test_no_breakeven(data):
    result = fit(data)
    assert result.breakeven_q(null=100) is None
    assert result.breakeven_q(null=result.estimate) is None
    assert result.breakeven_q(method="robust") is None
    with pytest.raises(ClusterSEError, match="Did you mean 'ccv'"):
        result.breakeven_q(method="cv")


@pytest.mark.parametrize("options", [{}, {"reps": 0}, {"ssc": "cr2", "formula": "y ~ w + x | g"}])
def test_plot(data, options):
    figure = fit(data, **options).plot()
    assert isinstance(figure, Figure)
    assert len(figure.axes) == 3
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_importing_and_fitting_load_no_display_library():
    program = (
        "import sys, ccvmagic; assert 'pandas' not in sys.modules\n"
        "import pandas as pd\n"
        "rows = pd.DataFrame({'y': [1, 2, 4, 3, 9, 5], 'w': [0, 1] * 3, 'g': list('aabbcc')})\n"
        "repr(ccvmagic.clusterse('y ~ w', rows, cluster='g'))\n"
        "print({'matplotlib', 'IPython', 'ipywidgets', 'formulaic', 'polars'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


def test_the_demo_prints_the_census_table():
    output = subprocess.check_output([sys.executable, "-m", "ccvmagic", "demo"], encoding="utf-8")
    assert all(text in output for text in ("0.0082", "0.0125", "CCV", "TSCB", "0.0103"))


@pytest.mark.parametrize("buffer", [io.StringIO, io.BytesIO])
def test_the_page_goes_into_an_open_file(data, buffer):
    result, target = fit(data), buffer()
    assert result.to_html(target) is None
    written = target.getvalue()
    written = written.decode() if isinstance(written, bytes) else written
    assert html.unescape(written) == html.unescape(result.to_html())
    target.close()
    for bad in (target, 3):
        with pytest.raises(ClusterSEError, match="path"):
            result.to_html(bad)


def test_spec_names_the_columns_that_were_given_as_series(data):
    spec = fit(data, cluster=data.g, weights=data.x2, split=data.z, assigned_to=data.g).spec
    assert all(each in spec for each in ("cluster=g", "weights=x2", "split=z", "assigned_to=g"))


def test_at_takes_only_true_or_false_for_the_estimator(data):
    with pytest.raises(ClusterSEError, match="True or False"):
        fit(data).at(fixed_effects="year")
