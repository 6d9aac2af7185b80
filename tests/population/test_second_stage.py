"""The second stage, on made-up draws, against closed forms and the plain model's density."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, special, stats

import bayesmethane as bm
from bayesmethane.model import prediction
from bayesmethane.model.priors import Normal
from bayesmethane.population import gibbs
from bayesmethane.population.alone import INTERIM_LUNGS, INTERIM_UPTAKE, Fitted, alone
from bayesmethane.population.density import log_kept
from bayesmethane.population.hierarchy import EDGE
from bayesmethane.population.second_stage import SecondStage, first_stage_error
from bayesmethane.population.study import make_cohort
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.sampling.nuts import Sampler
from benchmarks import clinic

PYTHON = pytensor.compile.Mode("py", None)


def rides(subjects=4, **options):
    settings = {"visits": 2, "producer_fraction": 0.5, "treatment_ratio": 0.7, "seed": 1}
    return bm.simulate_cohort(subjects, protocol=paper_protocol(90.0), **settings | options)


def cohort_of(table, covariates=(), model="population", fixed=None, **reading):
    return make_cohort(table, covariates, (), None, None, reading, model, fixed, None)


def from_interim(cohort, count, rng):
    """Draws as from recordings that say nothing."""
    problems = (alone(cohort, i) for i in range(len(cohort.problems)))
    return [prediction.flatten(prediction.from_priors(p, count, rng)) for p in problems]


@pytest.mark.parametrize("kind", ["rides", "clinic"])
@pytest.mark.long
def test_its_density_is_the_plain_models(kind):
    """Both at random points, where they may differ by the interim priors and a constant."""
    rng = np.random.default_rng(0)
    if kind == "rides":
        table, names = rides().drop(columns="ambient_ppm"), ["treatment"]
        options = {"model": "population", "fixed": {"v_alv": 4.1}}
        reading = {"ventilation_sd": 0.1, "calibration_sd": 0.05}
    else:
        table, names = clinic.sheet(6, rng), ["group"]
        table["Patient ID"] = list("aabbcc")
        options, reading = {"model": "breath-test"}, {"units": {"CH4": "ppm"}}
    cohort = cohort_of(table, names, **options, **reading)
    stage = SecondStage(cohort, Fitted(from_interim(cohort, 5, rng)), 0.9)
    model = bm.build_model(table, covariates=names, reading=reading, **options)
    density = model.compile_fn(model.potentiallogp, mode=PYTHON, on_unused_input="ignore")
    room, course, gaps = cohort.uncertain["ambient_ppm"], cohort.course, []
    for pick in range(5):
        v = {n: slot.entry.distribution().rvs(np.shape(slot.places), rng)
             for n, slot in stage.slots.items() if not hasattr(slot.entry, "value")}  # fmt: skip
        own = {n: stage.fitted.table(n)[:, pick] for n in ("uptake", "ambient_ppm", course)}
        scale = np.exp(cohort.uncertain["ventilation_scale"].spread * v["ventilation_error"])
        values = v | {course: own[course]}
        values["log_uptake"] = np.log(own["uptake"] * scale / v.get("calibration_scale", 1))
        point = {}
        for rv in (rv for rv in model.free_RVs if rv.name in values):
            transform, x = model.rvs_to_transforms[rv], values[rv.name]
            x = transform.forward(x, *rv.owner.inputs).eval(mode=PYTHON) if transform else x
            point[model.rvs_to_values[rv].name] = x
        needed = {x.name for x in density.f.maker.fgraph.inputs}
        plain = density({name: x for name, x in point.items() if name in needed})

        z = np.log(own["ambient_ppm"] / room.centre) / room.spread
        plain += np.sum(stats.norm(0.5**0.5 * v["room_error"], 0.5**0.5).logpdf(z))
        plain -= np.sum(
            stats.norm.logpdf(z) + stats.norm(np.log(0.3), 2.5).logpdf(np.log(own["uptake"]))
        )
        picks = np.full(len(z), pick)
        gaps.append(gibbs.densities(stage.theta(v), picks, stage.linked).sum() - plain)
    assert np.ptp(gaps) < 1e-6
    terms = model.compile_logp(mode=PYTHON, sum=False)(model.initial_point())
    assert all(np.isfinite(term).all() for term in terms)


@pytest.mark.long
def test_the_plain_models_readings_are_those_of_each_recording_alone():
    table, rng = rides(2), np.random.default_rng(0)
    cohort = cohort_of(table, ventilation_sd=0.1)
    model = bm.build_model(table, reading={"ventilation_sd": 0.1})
    start = model.initial_point()
    point = {name: x + rng.normal(0, 0.2, x.shape) for name, x in start.items()}
    names = [*cohort.own, "effort_effect", "production_shape", "visit_uptake", "v_alv"]
    outputs = [*model.replace_rvs_by_values([model[name] for name in names]), model.observedlogp]
    options = {"inputs": model.value_vars, "mode": PYTHON, "on_unused_input": "ignore"}
    *found, density = model.compile_fn(outputs, **options)(point)

    values, total = dict(zip(names, found, strict=True)), 0.0
    values |= {"uptake": values.pop("visit_uptake"), "v_alv": values["v_alv"][cohort.subject]}
    shared = {"mu": np.array([0.2]), "ventilation_scale": np.exp(0.1 * point["ventilation_error"])}
    for i, problem in enumerate(cohort.problems):
        own = {name: x[i : i + 1] for name, x in values.items()} | shared
        total += prediction.likelihood(problem, own, keep_pointwise=False).joint[0]
    assert density == pytest.approx(total, rel=1e-9)


@pytest.mark.parametrize("sd", [0.01, 0.1, 0.3, 0.6, 1.5])
def test_the_share_that_a_cut_leaves(sd):
    x = np.linspace(-12, 12, 400_001)
    for margin in (3.0, 0.5, -0.5, -1.0, -2.0, -4.0, -6.0):
        logs = stats.norm(margin, sd).logpdf(x) - np.logaddexp(0, -x / EDGE)
        exact = special.logsumexp(logs) + np.log(x[1] - x[0])
        assert log_kept(pt.constant(margin, dtype="float64"), sd**2).eval(
            mode=PYTHON
        ) == pytest.approx(exact, abs=0.25)


def test_the_lungs_likelihood_is_recovered_from_their_posterior():
    """A reading of 0.3 log volume + delay / 40, with an SD of 0.03, integrated by quadrature."""
    delay, slopes, rng = (
        Normal(mean=5.0, sigma=8.0),
        np.array([0.3, 1 / 40]),
        np.random.default_rng(0),
    )
    prior = np.diag([INTERIM_LUNGS.sigma**-2, 8.0**-2])
    covariance = np.linalg.inv(prior + np.outer(slopes, slopes) / 0.03**2)
    mean = covariance @ (prior @ [np.log(4.1), 5.0] + slopes * 0.4 / 0.03**2)
    log_lungs, delays = rng.multivariate_normal(mean, covariance, 400_000).T
    draws = {"uptake": delays, "v_alv": np.exp(log_lungs), "analyser_delay": delays}
    yy, yc, cc, y_pull, c_pull = Fitted([draws], delay).lungs[0]

    def exact(y, c):
        own = stats.norm(5 + 8 * 0.5**0.5 * c, 8 * 0.5**0.5)
        both = lambda d: own.pdf(d) * stats.norm(0.4, 0.03).pdf(slopes @ [y, d])  # noqa: E731
        return np.log(integrate.quad(both, -30, 30, points=[0])[0])

    points = [(1.4, 0.0), (1.0, 0.0), (1.4, -1.0), (1.8, -2.0)]
    ours = [y_pull * y + c_pull * c - (yy * y * y + cc * c * c) / 2 - yc * y * c for y, c in points]
    assert np.ptp(np.subtract(ours, [exact(*point) for point in points])) < 0.02


def test_recordings_that_say_nothing_leave_the_priors():
    rng = np.random.default_rng(0)
    cohort = cohort_of(rides(3, visits=1, treatment_ratio=None), fixed={"v_alv": 4.1})
    stage = SecondStage(cohort, Fitted(from_interim(cohort, 20_000, rng)), 0.9)
    draws = stage.sample(Sampler(1, 4000, 200, 4, 0.9), 1).draws
    for name in ("uptake_median", "uptake_between_sd", "uptake_visit_sd", "producer_fraction"):
        shares = cohort.priors[name].distribution().cdf(draws[name])
        assert np.quantile(shares, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.06)


@pytest.mark.parametrize(("kept", "progress", "times"), [(0, 1, 1), (0, 0, 0), (1, 1, 0)])
def test_it_says_when_it_compiles(monkeypatch, capsys, kept, progress, times):
    cohort = cohort_of(rides(3, visits=1, treatment_ratio=None), fixed={"v_alv": 4.1})
    stage = SecondStage(cohort, Fitted(from_interim(cohort, 50, np.random.default_rng(0))), 0.9)
    if kept:
        stage.sample(Sampler(1, 10, 20, 2, 0.9), 1)
    else:
        monkeypatch.setattr(gibbs, "is_compiled", lambda: False)
    stage.sample(Sampler(1, 10, 20, 2, 0.9), 1, progress)
    assert capsys.readouterr().err.count("Compiling") == times


def test_noisy_recordings_give_the_closed_form_of_a_normal_mean():
    rng, count, noise = np.random.default_rng(0), 30, 0.3
    fixed = {"uptake_between_sd": 0.4, "uptake_visit_sd": 0.0, "v_alv": 4.1, "effort_effect": 0}
    cohort = cohort_of(rides(count, visits=1, treatment_ratio=None), fixed=fixed)
    seen = rng.normal(np.log(20), 0.5, count)
    variance = 1 / (noise**-2 + INTERIM_UPTAKE.sigma**-2)
    means = variance * (seen / noise**2 + np.log(INTERIM_UPTAKE.median) / INTERIM_UPTAKE.sigma**2)
    each = [{"uptake": rng.lognormal(mean, variance**0.5, 2000)} for mean in means]
    draws = SecondStage(cohort, Fitted(each), 0.9).sample(Sampler(1, 1000, 200, 4, 0.9), 1).draws
    precision = count / 0.25 + 1
    found = np.log(draws["uptake_median"])
    assert found.mean() == pytest.approx((seen.sum() / 0.25 + np.log(6)) / precision, abs=0.01)
    assert found.std() == pytest.approx(precision**-0.5, rel=0.06)


@pytest.mark.long
def test_the_first_stages_error_is_that_of_repeating_it():
    """The value is the mean of 20 picks among 10 draws each, so its error is known."""
    rng = np.random.default_rng(0)
    own, picks = rng.normal(size=(20, 10)), rng.integers(10, size=(4, 5000, 20))
    value = own[np.arange(20), picks].mean(axis=-1)
    assert first_stage_error(value, picks) == pytest.approx(10**-0.5, rel=0.1)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({}, None),
        ({"fixed": {"v_alv": 4.0, "effort_effect": 0.0}}, None),
        ({"model": "constant"}, "joint_for_constant"),
        ({"model": "perfusion"}, "joint_for_varying"),
        ({"fixed": {"v_alv_between_sd": 0.0}}, "joint_for_shared"),
        ({"fixed": {"uptake_visit_sd": 0.0}}, "joint_for_shared"),
    ],
)
def test_the_choice_of_method(options, reason):
    cohort = cohort_of(rides(), **options)
    assert (cohort.joint and cohort.joint.code) == reason
    assert ("noise_white" in cohort.own) == ("noise_white" not in cohort.priors) == (not reason)
    assert bool(cohort.problems[0].latent) == (not reason)


def test_few_samples_are_fitted_jointly_and_the_plain_model_follows():
    table = rides(samples=3)
    assert cohort_of(table).joint.code == "joint_for_sparse"
    model = bm.build_model(table, covariates=["treatment"])
    point = model.initial_point()
    assert point["noise_white_log__"].shape == () and point["log_uptake"].shape == (8,)
    assert np.isfinite(model.compile_logp(mode=PYTHON)(point))
    with pytest.raises(bm.InputError, match=r"under 20 readings.*no place for production_change"):
        cohort_of(table, fixed={"production_change": 0.2})
