"""Each model's log density and gradient, against those that release 0.1 gave at the same points."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest

import bayesmethane as bm
from bayesmethane.model.model_file import load_model
from bayesmethane.model.population.cohort import resolve_cohort
from bayesmethane.model.population.design import make_terms
from bayesmethane.model.population.models import population_model
from bayesmethane.model.problem import resolve
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.recordings.studies.cohort import read_cohort
from bayesmethane.sampling.compiling import compiled_model, log_density
from bayesmethane.sampling.coordinates import Unskew
from bayesmethane.sampling.graphs import flat_log_density
from bayesmethane.sampling.population import population_target
from bayesmethane.sampling.single import posterior_target

RELEASED = Path(__file__).with_name("released_densities.json")


def single(model, **reading):
    table = bm.simulate(paper_protocol(30.0), noise=True, seed=1).drop(columns="ambient_ppm")
    return posterior_target(resolve(bm.read(table, **reading), load_model(model)), "compiled")


def constant_perfusion():
    """The release's `perfusion`, in which uptake was constant."""
    exponent = load_model("perfusion").parameters["gut_flow_exponent"]
    return load_model("constant").with_entries({"gut_flow_exponent": exponent}, by_user=False)


def breath_test():
    table = pd.DataFrame({"time_s": 1200.0 * np.arange(6), "ch4_ppm": [9, 16, 21, 30, 33, 27]})
    recording = bm.read(table.assign(co2_percent=[2.9, 5.3, None, 5.2, 5.4, 5.0]))
    return posterior_target(resolve(recording, load_model("breath-test")), "compiled")


def population(model, **reading):
    options = {"visits": 2, "producer_fraction": 0.6, "treatment_ratio": 0.7, "seed": 1}
    table = bm.simulate_cohort(3, protocol=paper_protocol(150.0), **options)
    recordings = read_cohort(table, covariates=["treatment"], **reading)
    terms = make_terms(recordings, ["treatment"], {})
    cohort = resolve_cohort(recordings, population_model(model, None, None), terms)
    return population_target(cohort, "compiled")


TARGETS = {
    "constant": lambda: single("constant", ambient=3.37),
    "uncertain inputs": lambda: single("constant", ventilation_sd=0.1),
    "szabo2016": lambda: single("szabo2016", ambient=3.37),
    "perfusion": lambda: single(constant_perfusion(), ambient=3.37),
    "breath-test": breath_test,
    "population": lambda: population("population"),
    "uncertain population": lambda: population("perfusion", ventilation_sd=0.1, ambient_sd=0.3),
}


def points(target):
    centre = target.coordinates.position(target.start, target.data)
    return centre + np.random.default_rng(0).normal(0, 0.3, (3, len(centre)))


def by_pytensor(target):
    position = pt.dvector()
    density = flat_log_density(target, position)
    outputs = [density, pt.grad(density, position)]
    function = pytensor.function([position], outputs, mode=pytensor.compile.Mode("py", None))
    return np.array([np.hstack(function(x)) for x in points(target)])


def by_tape(target):
    function = log_density(compiled_model(target, None))
    return np.array([np.hstack(function(x)) for x in points(target)])


@pytest.mark.parametrize("name", TARGETS)
def test_the_density_is_the_released_one(name):
    # A population's coordinates come from an optimiser, which ends a little differently on each
    # platform. On one platform they agree as closely as the others.
    tolerance = 1e-3 if "population" in name else 1e-9
    expected = json.loads(RELEASED.read_text())[name]
    target = TARGETS[name]()
    moves = tuple(move for move in target.coordinates.moves if not isinstance(move, Unskew))
    if moves != target.coordinates.moves:  # the release's points are in coordinates without these
        coordinates = replace(target.coordinates, moves=moves)
        target = replace(target, coordinates=coordinates, structure=None)
    np.testing.assert_allclose(by_tape(target), expected, tolerance, tolerance)


@pytest.mark.parametrize("name", ["default", "uncertain population"])
def test_the_sampler_gets_the_density_and_gradient_that_pytensor_gives(name):
    target = TARGETS[name]() if name in TARGETS else single(name)
    np.testing.assert_allclose(by_tape(target), by_pytensor(target), 1e-9, 1e-9)
