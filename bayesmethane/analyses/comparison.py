"""Which fit predicts the same readings better, by leave-one-block-out cross-validation.

One reading is predicted almost wholly by its neighbours, through the noise or a flexible curve. So
a tenth of the recording is left out at a time, and predicted jointly from the rest. The curve's
cosines follow a block too closely for importance sampling, so they are integrated out of each draw
by Laplace's method, and Pareto-smoothed importance sampling reweights only the other parameters.
"""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import special

from bayesmethane.arrays import Draws, Flags, Floats, Values
from bayesmethane.errors import FitWarning, refusal
from bayesmethane.model import noise_filter, prediction
from bayesmethane.model.parts.noise import FIRST_GAP, GAP
from bayesmethane.model.problem import Problem, resolve
from bayesmethane.recordings.recording import METHANE
from bayesmethane.results.fit import Fit
from bayesmethane.results.fitted import fitted_draws, fitted_model, is_reproduced

_BLOCKS, _LEAST_BLOCKS, _DRAWS = 10, 3, 400
_OPENING_S = 60.0  # nothing later can tell how a recording began, so that is never left out
_CLEAR_ELPD = 4.0  # below this a difference is small, and its standard error is unreliable
_NUDGE = 1e-4


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of one recording by how well they predict stretches of it that are left out.

    Parameters
    ----------
    fits : mapping of str to Fit
        Two or more Bayesian fits of the same methane readings, by name.

    Returns
    -------
    DataFrame
        A row for each fit, with the best first. `elpd` is the log predictive density by
        leave-one-block-out cross-validation; `difference` is from the best, with its standard error
        `difference_se`; and `clear` says whether that fit is clearly worse. `pareto_k` is the worst
        of any block: above 0.7, that block's part of `elpd` is rough.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> table = bm.simulate(noise=True, seed=1)[::4]
    >>> short = {"model": "szabo2016", "chains": 2, "seed": 1, "progress": False}
    >>> fits = {f"{x} L": bm.fit(table, fixed={"v_alv": x}, **short) for x in (30, 4.1)}
    >>> bm.compare(fits)["clear"].to_dict()
    {'4.1 L': False, '30 L': True}
    """
    times = _common_times(fits)
    blocks = split(times)
    if len(blocks) < _LEAST_BLOCKS:
        raise refusal("too_short_to_compare")
    scores, tails = {}, {}
    for name, fit in fits.items():
        problem = resolve(fit.recordings[0], fitted_model(fit.typed))
        draws = fitted_draws(problem, fit.idata["posterior"].to_dataset())
        if not is_reproduced(problem, draws, fit.idata["sample_stats"].to_dataset()):
            raise refusal("fit_not_reproduced", name=name)
        if not fit.typed.diagnostics.converged:
            warnings.warn(fit.typed.diagnostics.verdict, FitWarning, stacklevel=2)
        held_out = block_densities(problem, prediction.thin(draws, _DRAWS), blocks)
        scores[name], tails[name] = reweighted(held_out)

    by_block = pd.DataFrame(scores)
    elpd = by_block.sum().sort_values(ascending=False, kind="stable")
    differences = by_block.sub(by_block[elpd.index[0]], axis=0)
    error = differences.std() * np.sqrt(len(blocks))
    beyond_chance = special.stdtrit(len(blocks) - 1, 0.975) * error
    columns = {
        "elpd": elpd,
        "difference": differences.sum(),
        "difference_se": error,
        "clear": -differences.sum() > beyond_chance.clip(_CLEAR_ELPD),
        "pareto_k": pd.Series(tails),
        "describes_data": pd.Series(
            {n: fit.typed.checks.describes_data for n, fit in fits.items()}
        ),
    }
    table = pd.DataFrame(columns).reindex(elpd.index)
    return table.rename_axis(columns="leave-one-block-out cross-validation")


def _common_times(fits: Mapping[str, Fit]) -> Floats:
    given = fits.values() if isinstance(fits, Mapping) else ()
    if len(given) < 2 or not all(isinstance(fit, Fit) for fit in given):
        raise refusal("compare_needs_fits")
    first = next(iter(fits))
    times, readings = fits[first].recordings[0].samples(METHANE)
    for name, fit in fits.items():
        if fit.typed.method != "bayes" or fit.typed.kind == "population":
            raise refusal("cannot_be_compared", name=name)
        own_s, own = fit.recordings[0].samples(METHANE)
        if len(own) != len(readings) or not np.allclose(own, readings, rtol=1e-9):
            raise refusal("fits_of_other_data", first=first, name=name)
        if not np.allclose(own_s - own_s[0], times - times[0]):  # an offset clock is no other data
            raise refusal("fits_of_other_data", first=first, name=name)
    return times


def split(times: Floats) -> list[Flags]:
    """Stretches of equal length, as far as they hold readings."""
    edges = np.linspace(times[0] + _OPENING_S, max(times[-1], times[0] + _OPENING_S), _BLOCKS + 1)
    which = np.searchsorted(edges[:-1], times)
    return [which == block for block in np.unique(which[which > 0])]


def block_densities(problem: Problem, draws: Draws, blocks: Sequence[Flags]) -> Floats:
    """For each draw and block, the log density of its readings given all the others."""
    (times, readings), subsets = problem.readings, []
    for kept in (np.ones(len(times), bool), *(~block for block in blocks)):
        rows = problem.rows[kept]
        rows[:, GAP] = np.append(FIRST_GAP, np.diff(times[kept]))
        subsets.append((kept, rows))
    sound = 1.0 * (prediction.likelihood(problem, draws, keep_pointwise=False).p_unsound < 0.5)

    def log_marginals(values: Values) -> list[float]:
        (ppm, theta), score, slopes = _linearised(problem, values)
        found = []
        for kept, rows in subsets:
            around = ppm[kept], theta, rows
            total, d_ppm, _ = noise_filter.log_density(readings[kept], *around)
            if len(score):
                own = np.ascontiguousarray(slopes[:, kept])
                white = np.array([noise_filter.whiten(x, sound[kept], *around) for x in own])
                precision, gradient = white @ white.T + np.eye(len(own)), own @ d_ppm - score
                total += float(gradient @ np.linalg.solve(precision, gradient)) / 2
                total -= np.linalg.slogdet(precision)[1] / 2
            found.append(total)
        return found

    each = zip(*draws.values(), strict=True)
    totals = np.array([log_marginals(dict(zip(draws, one, strict=True))) for one in each])
    return totals[:, :1] - totals[:, 1:]


def _linearised(problem: Problem, values: Values) -> tuple[tuple[Floats, Floats], Floats, Floats]:
    """The prediction; the curve's latent vector as standard scores; and the slopes in those."""
    if not (part := next((part for part in problem.parts if part.latent), None)):
        return prediction.at_point(problem, values), np.empty(0), np.empty(0)
    ((name, size),) = part.latent.items()
    mean, sd = part.latent_prior(problem.complete(values), problem.chain_data, np)
    batch = {key: np.full(size + 1, x) for key, x in values.items() if key != name}
    batch[name] = values[name] + _NUDGE * sd * np.eye(size + 1, size, -1)
    centre, *nudged = prediction.each_draw(problem, batch)
    slopes = (np.array([one.ppm for one in nudged]) - centre.ppm) / _NUDGE
    return centre, (values[name] - mean) / sd, slopes


def reweighted(held_out: Floats) -> tuple[Floats, float]:
    """Each block's log predictive density, and the worst Pareto shape."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        weights, shapes = array_stats.psislw(held_out.T.copy(), axis=-1)
    return special.logsumexp(weights + held_out.T, axis=-1), float(np.max(shapes))
