"""The second stage, on made-up draws, against closed forms and the PyMC model's density."""

import numpy as np
import pytensor
import pytest
from scipy import integrate, stats

import bayesmethane as bm
from bayesmethane.model import prediction
from bayesmethane.population import gibbs
from bayesmethane.population.conditional import log_densities
from bayesmethane.population.hierarchy import Hierarchy
from bayesmethane.population.people import People, of_study
from bayesmethane.population.routes import first_stage_error
from bayesmethane.population.second_stage import PICK, SecondStage, gaussian_likelihood
from bayesmethane.population.study import INTERIM_UPTAKE, make_cohort
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.sampling.nuts import Sampler
from benchmarks import clinic

PYTHON = pytensor.compile.Mode("py", None)
EXACT = {"ventilation_scale": 1.0, "ventilation_load_error": 0.0}
UNLINKED = {"v_alv": 4.1, "analyser_delay": 0.0}


def rides(subjects=4, **options):
    settings = {"visits": 2, "producer_fraction": 0.5, "treatment_ratio": 0.7, "seed": 1}
    return bm.simulate_cohort(subjects, protocol=paper_protocol(90.0), **settings | options)


def cohort_of(table, covariates=(), model="population", fixed=None, **reading):
    return make_cohort(table, covariates=covariates, reading=reading, model=model, fixed=fixed)


def from_interim(cohort, count, rng):
    """Draws as from recordings that say nothing."""
    problems = (cohort.alone(i) for i in range(len(cohort.problems)))
    return [prediction.flatten(prediction.from_priors(p, count, rng)) for p in problems]


@pytest.mark.parametrize("kind", ["rides", "clinic"])
@pytest.mark.long
def test_its_density_is_the_pymc_models(kind):
    """Both at random points, where they may differ by the interim priors and a constant."""
    rng = np.random.default_rng(0)
    if kind == "rides":
        table, names = rides().drop(columns="ambient_ppm"), ["treatment"]
        options = {"model": "population", "fixed": EXACT | UNLINKED}
        reading = {"calibration_sd": 0.05}
    else:
        table, names = clinic.sheet(6, rng), ["group"]
        table["Patient ID"] = list("aabbcc")
        options, reading = (
            {"model": "breath-test", "fixed": EXACT | {"rise_shape": 0.5}},
            {"units": {"CH4": "ppm"}},
        )
    cohort = cohort_of(table, names, **options, **reading)
    stage = SecondStage(cohort, from_interim(cohort, 8, rng), 0.9)
    model = bm.build_model(table, covariates=names, reading=reading, **options)
    density = model.compile_fn(model.logp(model["people"]), mode=PYTHON, on_unused_input="ignore")
    course, gaps = cohort.course, []
    for pick in range(5):
        v = {n: p.distribution().rvs(len(stage.places[n]), rng) for n, p in stage.priors.items()}
        names = "uptake", "ambient_ppm", course
        own = {n: np.array([draws[n][pick] for draws in stage.alone]) for n in names}
        values = v | {course: own[course], "log_apparent_uptake": np.log(own["uptake"])}
        point, start = {}, model.initial_point()
        for rv in (rv for rv in model.free_RVs if rv.name in values):
            transform, x = model.rvs_to_transforms[rv], values[rv.name]
            x = transform.forward(x, *rv.owner.inputs).eval(mode=PYTHON) if transform else x
            name = model.rvs_to_values[rv].name
            point[name] = x.reshape(start[name].shape)
        needed = {x.name for x in density.f.maker.fgraph.inputs}
        plain = density({name: x for name, x in point.items() if name in needed})

        z = stats.norm.ppf(cohort.free["ambient_ppm"].distribution().cdf(own["ambient_ppm"]))
        plain += np.sum(stats.norm(0.5**0.5 * v["ambient_ppm_common"], 0.5**0.5).logpdf(z))
        plain -= np.sum(
            stats.norm.logpdf(z) + stats.norm(np.log(0.3), 2.5).logpdf(np.log(own["uptake"]))
        )
        picks = np.full(len(z), pick)
        gaps.append(log_densities(stage.theta(v), picks, stage.proposals).sum() - plain)
    assert np.ptp(gaps) < 1e-3


def test_a_gaussian_likelihood_is_recovered_from_its_posterior():
    """One reading of 0.4 = x + y / 2, with an SD of 0.2. Half of y's variance is its own."""
    slopes, rng = np.array([1.0, 0.5]), np.random.default_rng(0)
    covariance = np.linalg.inv(np.eye(2) + np.outer(slopes, slopes) / 0.2**2)
    scores = rng.multivariate_normal(covariance @ slopes * 0.4 / 0.2**2, covariance, 400_000)
    precision, linear, _ = gaussian_likelihood(scores, np.zeros((400_000, 0)), np.array([0, 0.5]))

    def exact(x, y):
        own = stats.norm(y, 0.5**0.5)
        both = lambda d: own.pdf(d) * stats.norm(0.4, 0.2).pdf(slopes @ [x, d])  # noqa: E731
        return np.log(integrate.quad(both, -8, 8, points=[0])[0])

    points = np.array([(0.4, 0.0), (0.0, 0.0), (0.4, -1.0), (1.0, -2.0)])
    ours = [linear[0] @ m - m @ precision @ m / 2 for m in points]
    assert np.ptp(np.subtract(ours, [exact(*point) for point in points])) < 0.02


def test_a_subjects_parameters_move_their_course_as_in_the_closed_form():
    """Each recording fixes only effort_effect + gut_flow_exponent / 10 + log(v_alv) / 10.

    So with their medians and spreads fixed, the effect's median is a normal mean.
    """
    rng, count = np.random.default_rng(0), 12
    fixed = EXACT | {"analyser_delay": 0.0, "producer_fraction": 0.999}
    fixed |= {"effort_effect_between_sd": 0.1, "effort_effect_visit_sd": 0.0}
    fixed |= {"uptake_course_correlation": 0.0}
    fixed |= {"gut_flow_exponent_between_sd": 0.5, "v_alv_between_sd": 0.3}
    table = rides(count, visits=1, treatment_ratio=None)
    cohort = cohort_of(table, model="perfusion", fixed=fixed)
    stage = SecondStage(cohort, each := [], 0.9)
    means, sds = np.transpose([(0, 0.25), *(stage.normals[n] for n in cohort.varying)])
    slopes, seen = np.array([1, 0.1, 0.1]), rng.normal(0.4, 0.1, count)
    covariance = np.linalg.inv(np.diag(sds**-2) + np.outer(slopes, slopes) / 0.03**2)
    for y in seen:
        centre = covariance @ (means / sds**2 + slopes * y / 0.03**2)
        effect, lungs, exponent = rng.multivariate_normal(centre, covariance, 3000).T
        own = {"effort_effect": effect, "v_alv": np.exp(lungs), "gut_flow_exponent": exponent}
        each.append(own | {"uptake": rng.lognormal(3, 0.02, 3000)})
    draws = stage.sample(Sampler(1, 2000, 200, 4, 0.9), 1).draws

    assert cohort.varying == ["v_alv", "gut_flow_exponent"]
    scatter = 0.03**2 + 0.1**2 + 0.02**2 + 0.05**2 + 0.03**2
    total = slopes**2 @ sds**2 + scatter / count
    found, departure = draws["effort_effect_median"], seen.mean() - slopes @ means
    assert found.mean() == pytest.approx(0.25**2 / total * departure, abs=0.02)
    assert found.std() == pytest.approx((0.25**2 - 0.25**4 / total) ** 0.5, rel=0.15)


@pytest.mark.parametrize(
    "fixed", [{"effort_effect": -0.1}, {"v_alv_between_sd": 0.0, "noise_white_between_sd": 0.5}]
)
def test_what_a_user_fixes_still_gives_each_recording_all_its_values(fixed):
    rng, cohort = np.random.default_rng(0), cohort_of(rides(2), fixed=fixed)
    each = from_interim(cohort, 50, rng)
    draws = prediction.flatten(
        SecondStage(cohort, each, 0.9).sample(Sampler(1, 10, 20, 2, 0.9), 1).draws
    )
    h = Hierarchy.of(cohort, draws | {"mu": np.full(20, 0.2)})
    values = People(h, each, draws[PICK]).with_subjects_parts(rng).recording(0)
    assert np.isfinite(prediction.expected(cohort.alone(0), values)).all()
    assert ("v_alv" in of_study(h, 1.0)) == ("v_alv_between_sd" in fixed)


def test_recordings_that_say_nothing_leave_the_priors():
    rng = np.random.default_rng(0)
    cohort = cohort_of(rides(3, visits=1, treatment_ratio=None), fixed={"v_alv": 4.1})
    stage = SecondStage(cohort, from_interim(cohort, 20_000, rng), 0.9)
    draws = stage.sample(Sampler(1, 4000, 200, 4, 0.9), 1).draws
    names = ["uptake_median", "uptake_between_sd", "uptake_visit_sd", "producer_fraction"]
    names += ["own_error_scale", "uptake_course_correlation", "effort_effect_between_sd"]
    for name in names:
        shares = cohort.priors[name].distribution().cdf(draws[name])
        assert np.quantile(shares, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.06)


def test_non_producers_do_not_calibrate_the_ventilation():
    """They show a tenth of the uptake that the model file guesses, and far more spread."""
    rng, count = np.random.default_rng(0), 30
    table = rides(count, visits=1, treatment_ratio=None)
    cohort = cohort_of(table, fixed={"effort_effect": 0} | UNLINKED, ventilation_sd=0.5)
    each = [
        {"uptake": rng.lognormal(x, 0.05, 100)}
        for x in rng.normal(np.log(0.002), 2.5, count).clip(max=-3)
    ]
    draws = SecondStage(cohort, each, 0.9).sample(Sampler(1, 1000, 200, 4, 0.9), 1).draws
    scores = draws["ventilation_scale_common"]
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.12)
    shares = cohort.priors["own_error_scale"].distribution().cdf(draws["own_error_scale"])
    assert shares.mean() == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(("kept", "progress", "times"), [(0, 1, 1), (0, 0, 0), (1, 1, 0)])
def test_it_says_when_it_compiles(monkeypatch, capsys, kept, progress, times):
    cohort = cohort_of(rides(3, visits=1, treatment_ratio=None), fixed={"v_alv": 4.1})
    stage = SecondStage(cohort, from_interim(cohort, 50, np.random.default_rng(0)), 0.9)
    if kept:
        stage.sample(Sampler(1, 10, 20, 2, 0.9), 1)
    else:
        monkeypatch.setattr(gibbs, "is_compiled", lambda: False)
    stage.sample(Sampler(1, 10, 20, 2, 0.9), 1, progress)
    assert capsys.readouterr().err.count("Compiling") == times


@pytest.mark.parametrize("ventilation_sd", [0.0, 0.5])
def test_noisy_recordings_give_the_closed_form_of_a_normal_mean(ventilation_sd):
    """Of the ventilation's error, the study's part stays and the subjects' parts average out."""
    rng, count, noise = np.random.default_rng(0), 30, 0.3
    fixed = {"uptake_between_sd": 0.4, "uptake_visit_sd": 0.0, "effort_effect": 0} | UNLINKED
    fixed |= dict.fromkeys(("calibration_scale", "drying_scale", "pressure_scale"), 1.0)
    fixed["own_error_scale"] = 1.0
    table = rides(count, visits=1, treatment_ratio=None)
    cohort = cohort_of(table, fixed=fixed, ventilation_sd=ventilation_sd)
    seen = rng.normal(np.log(20), 0.5, count)
    variance = 1 / (noise**-2 + INTERIM_UPTAKE.sigma**-2)
    means = variance * (seen / noise**2 + np.log(INTERIM_UPTAKE.median) / INTERIM_UPTAKE.sigma**2)
    each = [{"uptake": rng.lognormal(mean, variance**0.5, 2000)} for mean in means]
    chains = SecondStage(cohort, each, 0.9).sample(Sampler(1, 2000, 200, 4, 0.9), 1)
    draws = prediction.flatten(chains.draws)

    # All of it is jointly normal: the median, then each subject's true log uptake.
    common, own = np.array([0.7, 0.3]) * ventilation_sd**2
    prior = 1 + np.diag([0, *[0.4**2 + 0.02**2] * count])
    readings = prior[1:, 1:] + common + (own + noise**2) * np.eye(count)
    gain = prior[:, 1:] @ np.linalg.inv(readings)
    mean, sd = np.log(6) + gain @ (seen - np.log(6)), np.diag(prior - gain @ prior[1:]) ** 0.5
    people = People(Hierarchy.of(cohort, draws), each, draws[PICK]).with_subjects_parts(rng)
    found = np.column_stack([np.log(draws["uptake_median"]), people.log_uptake])
    np.testing.assert_allclose((found.mean(axis=0) - mean) / sd, 0, atol=0.12)
    np.testing.assert_allclose(found.std(axis=0), sd, rtol=0.08)


@pytest.mark.long
def test_the_first_stages_error_is_that_of_repeating_it():
    """The value is the mean of 20 picks among 10 draws each, so its error is known."""
    rng = np.random.default_rng(0)
    own, picks = rng.normal(size=(20, 10)), rng.integers(10, size=(4, 5000, 20))
    value = own[np.arange(20), picks].mean(axis=-1)
    assert first_stage_error(value, picks) == pytest.approx(10**-0.5, rel=0.1)
