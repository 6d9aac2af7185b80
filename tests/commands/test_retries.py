"""When a run is repeated."""

from types import SimpleNamespace

import numpy as np
import pytest

from bayesmethane.analyses import retries
from bayesmethane.options import Sampling
from bayesmethane.sampling.nuts import Chains
from bayesmethane.sampling.target import Target


def runs_of(monkeypatch, diverging=False, steps=7, **diagnostics):
    statistics = {"diverging": np.full((2, 100), diverging), "n_steps": np.full((2, 100), steps)}
    chains, started = Chains({}, statistics, 0.0, 0.0), []
    monkeypatch.setattr(retries, "sample", lambda *_: started.append(1) or chains)
    summary = SimpleNamespace(
        checks=SimpleNamespace(describes_data=True),
        diagnostics=SimpleNamespace(converged=False, **diagnostics),
    )
    asked = Sampling(progress=False)
    target = Target(build=None, data={}, coordinates=None, start={}, max_depth=6)
    retries.sample_and_summarise(target, asked, lambda run: (summary, {}))
    return len(started)


@pytest.mark.parametrize("diverging", [True, False])
@pytest.mark.parametrize(("steps", "runs"), [(31, 2), (63, 1)])
def test_a_run_whose_trees_are_saturated_is_not_repeated(monkeypatch, diverging, steps, runs):
    assert runs_of(monkeypatch, diverging, steps, max_r_hat=1.05, min_ess=900) == runs


@pytest.mark.parametrize(("ess", "runs"), [(300, 2), (900, 1)])
def test_a_run_is_lengthened_only_if_it_was_too_short_itself(monkeypatch, ess, runs):
    assert runs_of(monkeypatch, max_r_hat=1.002, min_ess=ess) == runs
