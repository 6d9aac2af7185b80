"""The population's density, uncompiled, and what is refused before any sampling."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.traversal import ancestors
from scipy import special, stats

import bayesmethane as bm
from bayesmethane.messages.catalogue import catalogue
from bayesmethane.model import prediction
from bayesmethane.population import density
from bayesmethane.population.changes import changes
from bayesmethane.population.hierarchy import Hierarchy, study_variables
from bayesmethane.population.people import People
from bayesmethane.population.pymc_model import _people, apparent_draws
from bayesmethane.population.study import make_cohort
from bayesmethane.recordings.protocol import paper_protocol

PYTHON = pytensor.compile.Mode("py", None)
UNSTATED = ["time_s", "ch4_ppm", "alveolar_ventilation_l_min", "cardiac_output_l_min", "workload_w"]


def table(subjects=3, **options):
    settings = {"visits": 2, "producer_fraction": 0.6, "treatment_ratio": 0.7, "seed": 1}
    return bm.simulate_cohort(subjects, protocol=paper_protocol(150.0), **settings | options)


def cohort_of(source, model="population", **reading):
    return make_cohort(source, reading=reading, model=model)


def test_the_graph_does_not_grow_with_the_cohort():
    def nodes(subjects):
        graph = bm.build_model(table(subjects)).logp()
        return [str(node.op) for node in {x.owner for x in ancestors([graph])} - {None}]

    small, large = nodes(3), nodes(12)
    assert len(small) == len(large)
    assert sum(name.startswith("Solve") for name in large) == 1


@pytest.mark.parametrize("model", ["population", "perfusion"])
@pytest.mark.long
def test_the_models_readings_are_those_of_each_recording_alone(model):
    """Nothing is stated of the instruments, and one recording is of another kind."""
    rows = table(2)[["subject", "visit", *UNSTATED]].reset_index(drop=True)
    rows = rows.drop(index=range(1, 13))
    cohort, built = cohort_of(rows, model), bm.build_model(rows, model=model)
    rng = np.random.default_rng(0)
    point = {name: x + rng.normal(0, 0.2, x.shape) for name, x in built.initial_point().items()}
    outputs = [*built.replace_rvs_by_values(built.free_RVs), built.observedlogp]
    options = {"inputs": built.value_vars, "mode": PYTHON, "on_unused_input": "ignore"}
    *found, theirs = built.compile_fn(outputs, **options)(point)

    draws = {rv.name: np.reshape(x, (1, -1)) for rv, x in zip(built.free_RVs, found, strict=True)}
    h, each = Hierarchy.of(cohort, draws), apparent_draws(cohort, draws)
    true, total = h.errors | {"mu": np.full((1, 4), 0.2)}, 0.0
    names = "uptake", "effort_effect"
    true |= h.corrected({n: np.array([[own.get(n, [0])[0] for own in each]]) for n in names})
    for i, problem in enumerate(cohort.problems):
        values = each[i] | {name: x[:, i] for name, x in true.items() if name in problem.priors}
        total += prediction.likelihood(problem, values, keep_pointwise=False).joint[0]
        # The first stage rests on this: the errors leave the curve all but as it appears.
        apparent = prediction.expected(cohort.alone(i), each[i])
        np.testing.assert_allclose(prediction.expected(problem, values), apparent, rtol=0.003)
    assert theirs == pytest.approx(total, rel=1e-9)
    assert len(cohort.errors) == 5 and len(built.observed_RVs) == 2


def one_subject(values, visits):
    """Their log density, as a function of each visit's log uptake and its effect of effort."""
    rows = table(2, visits=visits)
    cohort = make_cohort(rows, covariates=["treatment"], fixed={"ventilation_load_error": 0.0})
    v = {name: 0.0 * np.ones(1) for name in study_variables(cohort)[0]} | cohort.fixed | values
    h = Hierarchy(cohort, {name: pt.as_tensor(np.array(x, float)) for name, x in v.items()}, pt)
    logs, effects = pt.dvector(), pt.dvector()
    p = {"uptake": pt.exp(pt.tile(logs, 2)), "effort_effect": pt.tile(effects, 2)}
    alone = pm.logp(pm.Normal.dist(0, 0.25), effects).sum()
    total = _people(h, p, p)[:visits].sum() + alone
    return pytensor.function([logs, effects], total, mode=PYTHON), cohort.log_threshold[0]


POPULATION = {"producer_fraction": 0.4, "producer_stop_rate": 0.1, "producer_start_rate": 0.3}
POPULATION |= {"uptake_median": np.exp(2.2), "uptake_between_sd": 0.4, "uptake_visit_sd": 0.2}
POPULATION |= {"effort_effect_median": -0.1, "uptake_course_correlation": 0.6}
POPULATION |= {"effort_effect_between_sd": 0.15, "effort_effect_visit_sd": 0.1}
POPULATION |= {"uptake_effect": [0.3], "work_effect": [-0.2]}


def test_a_clear_producers_density_is_scipys_multivariate_normal():
    logs, effects, treated = np.array([[2.0, 2.6, 2.1, 2.4], [0.1, -0.2, 0.3, 0.0], [0, 0, 1, 1]])
    between = np.array([[0.4**2, 0.6 * 0.4 * 0.15], [0.6 * 0.4 * 0.15, 0.15**2]])
    visit = np.diag(np.array([0.2, 0.1]) ** 2 + 0.02**2)
    covariance = np.kron(between, np.ones((4, 4))) + np.kron(visit, np.eye(4))
    both = stats.multivariate_normal([*2.2 + 0.3 * treated, *-0.1 - 0.2 * treated], covariance)
    theirs = np.log(0.4 * 0.9**3) + both.logpdf([*logs, *effects])
    assert one_subject(POPULATION, 4)[0](logs, effects) == pytest.approx(theirs, abs=1e-6)


def test_a_producer_who_is_cleared_leaves_the_effects_alone():
    ours, threshold = one_subject(POPULATION, 2)
    first = stats.multivariate_normal([2.2, -0.1], [[0.2004, 0.036], [0.036, 0.0329]])
    cleared = stats.norm(np.log(0.03), np.sqrt(1 + 0.8**2 + 0.02**2))
    theirs = np.log(0.4 * 0.1) + first.logpdf([2.0, 0.1]) + cleared.logpdf(-4.0)
    theirs += stats.norm(0, 0.25).logpdf(0.3) - cleared.logcdf(threshold)
    assert ours([2.0, -4.0], [0.1, 0.3]) == pytest.approx(theirs, abs=0.002)


@pytest.mark.parametrize("sd", [0.01, 0.1, 0.3, 0.6, 1.5])
def test_the_share_that_a_cut_leaves(sd):
    x = np.linspace(-12, 12, 400_001)
    margins = np.array([3.0, 0.5, -0.5, -1.0, -2.0, -4.0, -6.0])
    logs = stats.norm(margins[:, None], sd).logpdf(x) - np.logaddexp(0, -x / density.EDGE)
    exact = special.logsumexp(logs, axis=1) + np.log(x[1] - x[0])
    ours = density.log_kept(pt, pt.as_tensor(margins), sd**2).eval(mode=PYTHON)
    assert ours == pytest.approx(exact, abs=0.25)


def test_a_recording_keeps_its_prior_for_room_air_and_shares_half_of_it():
    cohort = cohort_of(table(2).drop(columns="ambient_ppm"))
    rng, prior = np.random.default_rng(0), cohort.free["ambient_ppm"].distribution()
    h = Hierarchy.of(cohort, {"ambient_ppm_common": rng.normal(size=5000)})
    room = h.of_recordings("ambient_ppm", rng.normal(size=(5000, 4)))
    assert stats.kstest(room[:, 0], prior.cdf).pvalue > 1e-3
    scores = stats.norm.ppf(prior.cdf(room))
    assert np.corrcoef(scores[:, 0], scores[:, 3])[0, 1] == pytest.approx(0.5, abs=0.04)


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
        ({"fixed": {"pressure_scale_between_sd": 0.1}}, "cannot tell differences in pressure"),
        ({"fixed": {"q0_between_sd": 0.1}}, "q0 is fixed"),
        ({"covariates": ["treatment*log(age)"]}, "neither a column nor a formula"),
    ],
)
def test_bad_studies_name_the_cure(options, message):
    cohort = table()
    ages = cohort["subject"].map({"S1": 30, "S3": 50})
    cohort = cohort.assign(copy=cohort["treatment"], site="north", age=ages)
    with pytest.raises(bm.InputError, match=message):
        bm.fit_population(cohort, **options)


def test_a_later_visit_is_never_compared_with_another_in_place_of_the_first():
    cohort = cohort_of(table(2, visits=3)).without({0, 4})
    v = {"uptake_median": 8.0, "uptake_between_sd": 0.5, "uptake_visit_sd": 0.1}
    draws = {name: np.full(50, v.get(name, 0.0)) for name in study_variables(cohort)[0]}
    each = [{"uptake": np.array([x]), "effort_effect": np.zeros(1)} for x in (2.0, 10.0, 5.0, 10.0)]
    people = People(Hierarchy.of(cohort, draws), each, np.zeros((50, 4), int))
    ratios = np.median(changes(people, np.random.default_rng(0)), axis=0)
    assert np.isnan(ratios[:3]).all() and ratios[3] == pytest.approx(2, rel=0.1)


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
        cohort = cohort_of(dict(zip("abc", recordings, strict=True)))
        return list(cohort.errors["ventilation_scale"].method)

    assert methods() == [0, 0, 1]
    for code, (level, _) in catalogue().items():
        monkeypatch.setitem(catalogue(), code, (level, "The same words."))
    assert methods() == [0, 0, 1]
