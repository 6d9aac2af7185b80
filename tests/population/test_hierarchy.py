"""The population's density, uncompiled, and what is refused before any sampling."""

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.traversal import ancestors
from scipy import stats

import bayesmethane as bm
from bayesmethane.messages.catalogue import catalogue
from bayesmethane.population.cohort import resolve_cohort
from bayesmethane.population.density import mixture
from bayesmethane.population.hierarchy import Hierarchy
from bayesmethane.population.joint import population_target
from bayesmethane.population.models import population_model
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.recordings.studies.cohort import read_cohort
from bayesmethane.recordings.studies.design import make_terms
from bayesmethane.sampling.graphs import flat_log_density

PYTHON = pytensor.compile.Mode("py", None)


def table(subjects=3, **options):
    settings = {"visits": 2, "producer_fraction": 0.6, "treatment_ratio": 0.7, "seed": 1}
    return bm.simulate_cohort(subjects, protocol=paper_protocol(150.0), **settings | options)


def make_cohort(table, model="population", **reading):
    recordings = read_cohort(table, covariates=["treatment"], **reading)
    terms = make_terms(recordings, ["treatment"], {})
    cohort = resolve_cohort(recordings, population_model(model, None, None), terms)
    return cohort, population_target(cohort, "compiled")


def somewhere(target, seed):
    centre = target.coordinates.position(target.start, target.data)
    return centre + np.random.default_rng(seed).normal(0, 0.3, len(centre))


def differences(function, x):
    steps = 1e-5 * np.eye(len(x))
    return np.array([(function(x + step) - function(x - step)) / 2e-5 for step in steps])


def test_the_graph_does_not_grow_with_the_cohort():
    def nodes(subjects):
        graph = flat_log_density(make_cohort(table(subjects))[1], pt.dvector())
        return [str(node.op) for node in {x.owner for x in ancestors([graph])} - {None}]

    small, large = nodes(3), nodes(30)
    assert len(small) == len(large)
    assert sum(name.startswith("Solve") for name in large) == 1


@pytest.mark.long
def test_gradient_with_uncertain_inputs_and_an_exponent_for_each_subject():
    cohort, target = make_cohort(
        table().drop(columns="ambient_ppm"), "perfusion", ventilation_sd=0.1
    )
    assert set(cohort.varying) == {"v_alv", "gut_flow_exponent"}
    position = pt.dvector()
    density = flat_log_density(target, position)
    value, slope = (
        pytensor.function([position], x, mode=PYTHON) for x in (density, pt.grad(density, position))
    )
    x = somewhere(target, 0)
    np.testing.assert_allclose(slope(x), differences(value, x), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.long
def test_the_samplers_coordinates_carry_their_exact_jacobian(seed):
    """The terms that the z's add are the log Jacobian plus the prior of each deviation."""
    cohort, target = make_cohort(table(seed=seed))
    v = target.coordinates.values(somewhere(target, seed), target.data)
    count = len(cohort.problems)

    def levels(z):
        own = v | {"uptake_z": z[:count], "v_alv_z": z[count:]}
        found = Hierarchy.of(cohort, own, target.data, np).levels()
        deviates = np.log(found.subjects["v_alv"] / v["v_alv_median"]) / v["v_alv_between_sd"]
        return found, deviates

    def constrained(z):
        found, deviates = levels(z)
        return np.concatenate([found.log_uptake, deviates])

    z = np.concatenate([v["uptake_z"], v["v_alv_z"]])
    found, deviates = levels(z)
    expected = np.linalg.slogdet(differences(constrained, z))[1] - deviates @ deviates / 2
    assert sum(term.sum() for term in found.log_density) == pytest.approx(expected, abs=1e-5)


def test_a_clear_producers_density_is_scipys_multivariate_normal():
    cohort, target = make_cohort(table(producer_fraction=1.0))
    v = target.coordinates.values(somewhere(target, 0), target.data)
    v |= {"uptake_median": 10.0, "uptake_between_sd": 0.4}

    def tensors(arrays):
        return {name: pt.as_tensor(np.array(x)) for name, x in arrays.items()}

    hierarchy = Hierarchy.of(cohort, tensors(v), tensors(target.data), pt)
    levels = hierarchy.levels()
    outputs = [mixture(hierarchy, levels), levels.log_uptake - levels.expected]
    ours, residuals = pytensor.function([], outputs, mode=PYTHON)()
    normal = stats.multivariate_normal(cov=0.4**2 + v["uptake_visit_sd"] ** 2 * np.eye(2))
    theirs = np.log(v["producer_fraction"]) + normal.logpdf(residuals.reshape(-1, 2))
    constant = np.log(2 * np.pi) + np.log(2) / 2  # left out of both classes
    np.testing.assert_allclose(ours - constant, theirs, atol=1e-3)


def test_the_simulator_has_the_spreads_that_were_asked_for():
    cohort = bm.simulate_cohort(
        200,
        visits=2,
        samples=1,
        producer_fraction=0.75,
        treatment_ratio=0.5,
        protocol=paper_protocol(900.0),
        seed=1,
    )
    assert cohort["simulated"].all() and cohort["ch4_ppm"].count() == 400
    producers = cohort[cohort["true_producer"] == 1]
    logs = np.log(producers.groupby(["subject", "treatment"])["true_uptake"].first().unstack())
    change = logs["after"] - logs["before"]
    assert len(logs) == 150
    assert change.mean() == pytest.approx(np.log(0.5), abs=4 * change.sem())
    assert change.std() == pytest.approx(0.2 * np.sqrt(2), rel=0.25)
    assert logs["before"].std() == pytest.approx(np.hypot(0.6, 0.2), rel=0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": ["treatmnet"]}, "treatment"),
        ({"covariates": ["treatment"], "reference": {"treatment": "during"}}, "no level 'during'"),
        ({"covariates": ["treatment", "copy"]}, "cannot be told apart"),
        ({"covariates": ["site"]}, "same in every recording"),
        ({"covariates": ["age"]}, "'S2'"),
        ({"fixed": {"uptake": 10}}, "set uptake_median"),
        ({"fixed": {"mu_between_sd": 0.1}}, "cannot tell differences in mu"),
        ({"model": "breath-test", "fixed": {"uptake_visit_sd": 0}}, "all at once"),
        ({"covariates": ["treatment*log(age)"]}, "neither a column nor a formula"),
    ],
)
def test_bad_studies_name_the_cure(options, message):
    cohort = table()
    ages = cohort["subject"].map({"S1": 30, "S3": 50})
    cohort = cohort.assign(copy=cohort["treatment"], site="north", age=ages)
    with pytest.raises(bm.InputError, match=message):
        bm.fit_population(cohort, **options)


def test_one_subject_is_no_population():
    with pytest.raises(bm.InputError, match="two subjects"):
        bm.fit_population(pd.DataFrame(table(1)))


def test_rewording_how_ventilation_was_found_changes_nobodys_error(monkeypatch):
    def methods():
        own = {"minute_ventilation_l_min": 20.0, "breath_rate_per_min": 15.0}
        rows = table(2, visits=1, treatment_ratio=None).drop(columns="alveolar_ventilation_l_min")
        co2 = {"vco2_l_min": 0.7, "petco2_mmhg": 40.0}
        first = rows[rows["subject"] == "S1"].drop(columns=["subject", "visit"])
        recordings = [bm.read(first.assign(**own), dead_space=x) for x in (0.15, 0.25)]
        recordings.append(bm.read(first.assign(**co2)))
        return list(
            resolve_cohort(recordings, population_model("population", None, None), []).method
        )

    assert methods() == [0, 0, 1]
    for code, (level, _) in catalogue().items():
        monkeypatch.setitem(catalogue(), code, (level, "The same words."))
    assert methods() == [0, 0, 1]
