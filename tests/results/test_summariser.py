import numpy as np

from bayesmethane.analyses.common import make_problem
from bayesmethane.analyses.summariser import Run, summarise
from bayesmethane.sampling.nuts import Chains, Sampler


def test_variables_of_any_name_and_shape_are_summarised(demo):
    rng, shape = np.random.default_rng(0), (4, 1000)
    problem = make_problem(demo.table[::30], "default", None)
    values = {name: np.full(3, problem.nominal[name]) for name in problem.priors}
    posterior = {
        "gain": rng.normal(1, 0.01, shape),
        "improper": rng.normal(size=shape),
        "positive": rng.random(shape) < 0.5,
        "offsets": rng.normal(size=(*shape, 3)) * [0, 1, 1],  # the first is a reference
    }
    prior = {"gain": rng.normal(1, 1, (1, 1000)), "positive": rng.random((1, 1000)) < 0.5}
    chains = Chains({}, {"diverging": np.zeros(shape, bool)}, 0.0, 0.0)
    run = Run(chains, Sampler(1, 1000, 100, 4, 0.8), "compiled", 0.9)

    found = summarise(run, posterior, prior, priors={}, solved=(problem, values))
    sources = {name: entry.informed_by for name, entry in found.parameters.items()}
    assert sources == {"gain": "data", "improper": "both", "positive": "prior"}
    assert found.diagnostics.converged and found.warnings == []
    assert found.groups["posterior"]["offsets"].dims == ("chain", "draw", "offsets_dim_0")

    posterior["offsets"][0, :, 2] += 3
    (warning,) = summarise(run, posterior, prior, priors={}, solved=(problem, values)).warnings
    assert warning.code == "not_converged"
    assert warning.values["faults"][0].values["name"] == "offsets"
