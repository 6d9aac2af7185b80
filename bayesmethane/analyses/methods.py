"""The fit of one recording by either method, for the command line and for a batch."""

from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike

import bayesmethane as bm  # whose names load on first use, so least squares needs no sampler
from bayesmethane.errors import refusal
from bayesmethane.keywords import checked
from bayesmethane.model.model_file import ModelSource, Priors, load_model
from bayesmethane.options import Modelling, Sampling
from bayesmethane.results.fit import Fit, load


def fitter(
    *,
    method: str = "bayes",
    model: ModelSource = "default",
    fixed: Mapping[str, float] | None = None,
    priors: Priors | None = None,
    free: Sequence[str] = (),
    noise: str | None = None,
    population: Fit | str | PathLike[str] | None = None,
    **options: object,
) -> partial[Fit]:
    """What fits a recording. Its settings are checked now, and it needs no file of theirs later."""
    sampling, loaded = checked(Sampling, **options), load_model(model, fixed, noise, priors)
    if checked(Modelling, method=method).method == "ls":
        if noise or population:
            raise refusal("options_need_bayes")
        shared = sampling.model_dump(include={"solver", "interval"})
        return partial(bm.fit_least_squares, model=loaded, free=list(free), **shared)
    if free:
        raise refusal("free_needs_least_squares")
    known = load(population) if isinstance(population, str | PathLike) else population
    return partial(bm.fit, model=loaded, population=known, **sampling.model_dump())
