"""One call for each kind of design. The contract runs over them all, so a new kind belongs here."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ccvmagic import clusterse

from .samples import (
    make_adopters,
    make_arms,
    make_blocks,
    make_cases,
    make_classes,
    make_compliers,
    make_crossed,
    make_event_study,
    make_panel,
    make_people,
    make_regions,
    make_sample,
    with_outcomes,
)
from .staggered import make_counties
from .trials import make_survey, make_trial


@dataclass
class Design:
    data: pd.DataFrame
    formula: str
    options: dict

    def fit(self, data=None, **changes):
        options = {"cluster": "g", "reps": 60, "splits": 2, **self.options, **changes}
        return clusterse(self.formula, self.data if data is None else data, **options)

    @cached_property
    def result(self):
        return self.fit()


def design(data, formula="y ~ w", **options):
    return Design(data, formula, options)


ROWS, CLASSES, ARMS = make_sample(24, 80), make_classes(), make_arms()
PEOPLE, CROSSED, ADOPTERS = make_people(), make_crossed(), make_adopters()
EVENTS, PANEL = make_event_study(), make_panel()
WORKERS = make_sample(40, 60).assign(firm=lambda x: np.arange(len(x)) * 7 % 450)
STATES, COUNTIES = make_counties(30, 1), make_counties(20, 12)
IMPUTED, COHORTS = {"staggered": "imputation"}, {"staggered": "callaway_santanna"}
PAIRS = make_trial(pupils=5).rename(columns={"school": "g"})
MIXED = make_trial((3, 6, 9, 12) * 5, 3, arms=3, effect_sd=1).rename(columns={"school": "g"})
SURVEY, IN_BLOCKS = make_survey(), {"assigned_within": "block"}
IN_STRATA = {"sampled_within": "stratum", "weights": "weight"}
LOGIT, POISSON = {"family": "logit"}, {"family": "poisson"}
MARGINS = LOGIT | {"margins": True}

DESIGNS = {
    "the paper's": design(ROWS),
    "the paper's, sampled": design(ROWS, q=0.4, p=0.2),
    "the paper's, with fixed effects": design(ROWS, "y ~ w | g", q=0.7),
    "equal shares": design(make_sample(24, 80, logit_sd=0)),
    "clusters with one arm": design(make_sample(24, 80, one_arm=4), q=0.5),
    "tiny clusters": design(make_sample(150, 4), "y ~ w | g"),
    "few clusters": design(make_sample(6, 200), q=0.3, level=0.9),
    "controls": design(ROWS, "y ~ w + x + C(k) | year", q=0.5, ssc="stata"),
    "clusters as dummies": design(ROWS, "y ~ w + C(g)", q=0.5),
    "a subset": design(ROWS, "y ~ w + x", subset="year > 2000", q=0.5),
    "many crossing effects": design(WORKERS, "y ~ w | firm", q=0.5),
    "weights": design(CLASSES, "y ~ w + x", weights="weight", assigned_to="room", q=0.5),
    "a continuous treatment": design(ARMS, "y ~ dose + x | g", q=0.5),
    "an interaction": design(ARMS, "y ~ w * older", effect="w:older", q=0.5),
    "a combination": design(ARMS, "y ~ w * older", effect="w + w:older", q=0.5),
    "two of three arms": design(ARMS, "y ~ label", treated="small", control="regular", q=0.5),
    "an instrument": design(CLASSES, "y ~ x | d ~ w", assigned_to="room", q=0.5),
    "several instruments": design(PEOPLE, "y ~ x | year | d ~ z + z2", q=0.5, ssc="cr2"),
    "classes": design(CLASSES, "y ~ w | g", assigned_to="room", q=0.5),
    "classes, not stated": design(CLASSES),
    "people over time": design(
        make_panel(20, 6, 12, "person"), "y ~ w | person + year", assigned_to="person", q=0.5
    ),
    "state laws": design(PANEL, "y ~ w + x | g + year", assigned_to="g"),
    "state laws, not stated": design(PANEL, "y ~ w | g + year"),
    "state trends": design(PANEL, "y ~ w | g[year] + year", assigned_to="g"),
    "one treated state": design(make_adopters([2005, *[0] * 20]), "y ~ law | g + year"),
    "pairs": design(make_blocks(), "y ~ w + x | block", assigned_to="g"),
    "many pairs": design(make_blocks(450, pupils=2), "y ~ w | block", assigned_to="g"),
    "pairs, stated": design(PAIRS, **IN_BLOCKS),
    "blocks of schools": design(MIXED, "y ~ w + x | block", q=0.5, **IN_BLOCKS),
    "arms in blocks": design(MIXED, "y + y2 ~ i(arm, ref=0)", weights="weight", **IN_BLOCKS),
    "blocks of rows": design(make_trial((10,) * 30), cluster=None, **IN_BLOCKS),
    "blocks of rows, not stated": design(make_trial((10,) * 30), cluster="block"),
    "blocks within clusters": design(
        make_trial((4,) * 100), cluster="district", q=0.5, **IN_BLOCKS
    ),
    "no clusters": design(ROWS, "y ~ w + x", cluster=None, assigned_to="rows"),
    "a survey": design(SURVEY, "y ~ w + x", **IN_STRATA),
    "a survey with its shares": design(SURVEY, q="q", subset="psu < 3", **IN_STRATA),
    "a trait of the cluster": design(
        ROWS.assign(urban=ROWS.g % 2), "y ~ w * urban", effect="w:urban", assigned_to="rows"
    ),
    "a weak instrument": design(make_compliers(0.1), "y ~ x | d ~ z"),
    "two instrumented terms": design(
        make_compliers(), "y + y2 ~ x | d + d2 ~ z + z2", effect=["d", "d2", "x"]
    ),
    "many judges": design(make_cases(), "y ~ x | court | d ~ C(judge)", assigned_to="g"),
    "a jackknife": design(make_cases(), "y ~ x | court | d ~ C(judge)", jackknife=True),
    "logit": design(with_outcomes(ROWS), "yes ~ w + x", **LOGIT),
    "probit, by class": design(
        with_outcomes(CLASSES), "yes ~ w | g", assigned_to="room", family="probit"
    ),
    "average effects of arms": design(
        with_outcomes(ARMS), "yes + share ~ i(arm, ref=0) + x", **MARGINS
    ),
    "Poisson with a dose": design(
        with_outcomes(ARMS), "count ~ dose", exposure="weight", **POISSON
    ),
    "a Poisson event study": design(
        with_outcomes(EVENTS), "count ~ i(year, treat, ref=2002) | person + year", **POISSON
    ),
    "Poisson, two ways": design(
        with_outcomes(CROSSED), "count ~ w", cluster="g + cohort", **POISSON
    ),
    "logit in blocks": design(with_outcomes(MIXED), "share ~ w + x", **IN_BLOCKS, **MARGINS),
    "logit in a survey": design(with_outcomes(SURVEY), "yes ~ w + x", q="q", **IN_STRATA, **LOGIT),
    "logit with no clusters": design(
        with_outcomes(ROWS), "yes ~ w", cluster=None, assigned_to="rows", **MARGINS
    ),
    "regions, not stated": design(make_regions()),
    "regions": design(make_regions(), assigned_to="region", q=0.5),
    "cohorts, not stated": design(CROSSED),
    "cohorts": design(CROSSED, "y ~ w + x", assigned_to="cohort", q=0.5, ssc="stata"),
    "two-way": design(CROSSED, "y ~ law | cohort + year", cluster="g + cohort"),
    "arms": design(ARMS, "y ~ label", control="regular", q=0.5),
    "arms and outcomes": design(
        make_arms(by="room"), "y + y2 ~ a + b | g", effect=["a", "b"], assigned_to="room", q=0.5
    ),
    "two-way arms": design(CROSSED, "y ~ i(arm, ref=0)", cluster="g + cohort"),
    "an event study": design(
        EVENTS, "y ~ i(year, treat, ref=2002) | person + year", assigned_to="person", q=0.5
    ),
    "an event study with lone ends": design(ADOPTERS, "y ~ i(rel, ref=-1) | g + year"),
    "staggered laws, imputed": design(STATES, "y ~ law + x | g + year", **IMPUTED),
    "staggered laws, by cohort": design(
        STATES, "y ~ law + x | g + year", weights="drifting", comparison="not_yet", **COHORTS
    ),
    "staggered laws, two-way": design(STATES, "y ~ law | g + year", cluster="g + year", **IMPUTED),
    "staggered counties": design(
        COUNTIES, "y ~ law | county + year", assigned_to="county", q=0.5, **IMPUTED
    ),
    "horizons with lone ends": design(ADOPTERS, "y ~ law | g + year", horizons=(-3, 7), **IMPUTED),
    "horizons of counties": design(
        COUNTIES, "y + y2 ~ law | county + year", assigned_to="county", horizons=(-2, 1), **COHORTS
    ),
    "one horizon": design(STATES, "y ~ i(rel, ref=-1) | g + year", effect="rel[1]", **IMPUTED),
    "a sum with a lone period": design(
        ADOPTERS, "y ~ i(rel, ref=-1) | g + year", effect="rel[0] + rel[1] + rel[2] + 0.3*rel[7]"
    ),
}
