"""A simulated person with a known uptake, and what the reader makes of their spoilt table."""

import warnings
from functools import cache

import numpy as np
import pytest

import bayesmethane as bm
from benchmarks import people

TIME, CH4, VA, LOAD = "time_s", "ch4_ppm", "alveolar_ventilation_l_min", "workload_w"
UPTAKE = 10.0


@cache
def _person(seed, kind):
    return people.person(kind, np.random.default_rng(seed), exact_mean=True)[0]


def person(seed=0, **kind):
    """Rest, 75 W from 380 to 1400 s, and rest until 1800 s, with a row every 5 s."""
    return _person(seed, people.Kind(**{"uptake": (UPTAKE, UPTAKE)} | kind)).copy()


def apart(table, seconds=0):
    """The analyser's table, on a clock that is ahead by some seconds, and the cart's."""
    return table[[TIME, CH4]].assign(time_s=table[TIME] + seconds), table.drop(columns=CH4)


def said(*recordings):
    return {m.code: m.values for r in recordings for m in (*r.notes, *r.warnings)}


def uptake(recording):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.FitWarning)
        return bm.steady(recording).to_dict()["parameters"]["uptake"]["estimate"]


def assert_right(recording, code=None, within=0.06):
    """The paper's formula is itself some per cent off, and takes a molar volume of its own."""
    assert code is None or code in said(recording)
    assert uptake(recording) == pytest.approx(uptake(bm.read(person())), rel=within)
    assert uptake(recording) == pytest.approx(UPTAKE, rel=within + 0.06)


def refused(*sources, **options):
    """The message with which no number is given."""
    with pytest.raises(bm.InputError) as raised:
        bm.steady(bm.read(*sources, **options))
    return raised.value.args[0]
