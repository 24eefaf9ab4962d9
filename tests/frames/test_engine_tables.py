"""Tables on every engine are those of pandas, and cost about the scans of one coefficient."""

import threading

import narwhals as nw
import pandas as pd
import pytest
from support.samples import fit, make_arms, make_event_study, make_people, make_sample

from ccvmagic import ClusterSEError
from ccvmagic._frames.backends.turns import ask, in_turns

ARMS, ROOMS, PEOPLE = make_arms(clusters=12), make_arms(clusters=12, by="room"), make_people()
GAPS = ARMS.assign(y2=ARMS.y2.where(ARMS.index % 7 > 0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("frame", "formula", "options"),
    [
        (GAPS, "y + y2 + y3 ~ label + x | g + year", {"control": "regular", "ssc": "cr2"}),
        (ARMS, "y + y2 ~ w * older", {"effect": ["w", "w + w:older"], "weights": "weight"}),
        (ROOMS, "y ~ i(arm) | g", {"assigned_to": "room", "weights": "weight"}),
        (make_event_study(8), "y ~ i(year, treat, ref=2002) | person + year", {}),
        (
            make_event_study(8),
            "y + y2 ~ i(year, treat, ref=2002) | person + year",
            {"assigned_to": "person"},
        ),
        (PEOPLE, "y + x ~ female | g | d ~ z + z2", {"weights": "chance"}),
        (PEOPLE.query("g < 10"), "y + x ~ law | g[year] + year", {"assigned_to": "g"}),
    ],
)
def test_a_table_is_that_of_pandas(on_engine, frame, formula, options):
    actual, expected = (fit(x, formula, q=0.6, p=0.5, **options) for x in (on_engine(frame), frame))
    pd.testing.assert_frame_equal(actual.tidy(), expected.tidy(), rtol=1e-7)
    pd.testing.assert_frame_equal(
        actual[["y"]].vcov(), expected[["y"]].vcov(), rtol=1e-7, atol=1e-12
    )
    assert actual[["y"]].test().p_value == pytest.approx(expected[["y"]].test().p_value, rel=1e-6)
    assert actual.notes == expected.notes


@pytest.fixture
def scans(monkeypatch):
    import duckdb

    collect, seen = nw.LazyFrame.collect, []

    def watched(self, *arguments, **options):
        seen.append(threading.current_thread())
        return collect(self, *arguments, **options)

    def count(frame, formula, **options):
        seen.clear()
        fit(duckdb.from_df(frame), formula, **options)
        assert set(seen) == {threading.current_thread()}
        return len(seen)

    monkeypatch.setattr(nw.LazyFrame, "collect", watched)
    return count


def test_a_table_takes_the_scans_of_one_coefficient(scans):
    one = scans(ARMS, "y ~ w + x | g")
    assert scans(ARMS, "y + y2 + y3 ~ w + x | g") <= one + 1
    assert scans(ARMS, "y + y2 + y3 ~ i(arm) + x | g") <= one + 1


@pytest.mark.parametrize("formula", ["y ~ x | d ~ z", "y + w ~ x | g | d ~ z + z2"])
def test_weights_with_instruments_take_ten_scans_at_most(scans, formula):
    assert scans(PEOPLE, formula, weights="chance") <= 10


def test_a_failed_scan_leaves_no_thread_behind():
    import duckdb

    before = set(threading.enumerate())
    with pytest.raises(ClusterSEError, match="different rows"):
        fit(duckdb.from_df(make_sample(size=2000)).filter("random() < 0.5"), "y ~ x + w + k")
    for thread in set(threading.enumerate()) - before:
        if thread.name == "ccvmagic-turn":
            thread.join(10)
            assert not thread.is_alive()


def test_functions_in_turns_share_their_rounds_and_their_errors():
    rounds = []

    def doubled(requests):
        rounds.append(sorted(requests))
        return [2 * each for each in requests]

    def chain(start, steps):
        return start if not steps else chain(ask(doubled, [start])[0], steps - 1)

    def nested():
        return sum(in_turns(doubled, [lambda: chain(5, 1), lambda: chain(7, 2)]))

    assert in_turns(doubled, [lambda: chain(1, 3), nested, lambda: 0]) == [8, 38, 0]
    assert rounds == [[1, 5, 7], [2, 14], [4]]
    with pytest.raises(ZeroDivisionError):
        in_turns(doubled, [lambda: chain(1, 3), lambda: chain(1, 1) / 0])
