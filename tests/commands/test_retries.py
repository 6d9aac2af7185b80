"""When a run is repeated."""

from types import SimpleNamespace

import numpy as np
import pytest

from bayesmethane.analyses import retries
from bayesmethane.options import Sampling
from bayesmethane.sampling.nuts import Chains
from bayesmethane.sampling.target import Target


@pytest.mark.parametrize("diverging", [True, False])
@pytest.mark.parametrize(("steps", "runs"), [(31, 2), (63, 1)])
def test_a_run_whose_trees_are_saturated_is_not_repeated(monkeypatch, diverging, steps, runs):
    statistics = {"diverging": np.full((2, 100), diverging), "n_steps": np.full((2, 100), steps)}
    chains, started = Chains({}, statistics, 0.0, 0.0), []
    monkeypatch.setattr(retries, "sample", lambda *_: started.append(1) or chains)
    summary = SimpleNamespace(
        checks=SimpleNamespace(describes_data=True),
        diagnostics=SimpleNamespace(converged=False, max_r_hat=1.05),
    )
    asked = Sampling(progress=False)
    target = Target(build=None, data={}, coordinates=None, start={}, max_depth=6)
    retries.sample_and_summarise(target, asked, lambda run: (summary, {}))
    assert len(started) == runs
