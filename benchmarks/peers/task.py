"""What the peers share. They need not have bayesmethane installed, so they talk in JSON.

    python PEER.py TASK.json RESULT.json                          a gradient's time, START's curve
    python PEER.py TASK.json RESULT.json CHAINS TUNE DRAWS SEED   sample

Each peer samples `uptake` given `mu`, as bayesmethane does. The posterior is the same as with
`k_pr_gut`, but it has no ridge, which would cost the peers several times as many gradients.
"""

import json
import sys
import time
from pathlib import Path

SEED = 1
START = {
    "mu": 0.2,
    "uptake": 8.0,
    "k_pr_rpt": 0.07,
    "k_met": 0.01,
    "v_alv": 4.1,
    "v_rpt": 15.22,
    "v_gut": 1.0,
    "noise_correlated": 0.1,
    "noise_time": 15.0,
}


def serve(probe, sample=None):
    source, target, *lengths = sys.argv[1:]
    data = json.loads(Path(source).read_text())
    result = sample(data, *map(int, lengths)) if lengths else probe(data)
    Path(target).write_text(json.dumps(result, default=lambda array: array.tolist()))


def median_seconds(function, budget_s=1.0):
    """The median time of a call, over at least five after the first."""
    function()
    times, end = [], time.perf_counter() + budget_s
    while len(times) < 5 or time.perf_counter() < end:
        started = time.perf_counter()
        function()
        times.append(time.perf_counter() - started)
    return sorted(times)[len(times) // 2]


def rates(state, inputs, p, data):
    """The paper's equations, for any array library. Both tissue partition coefficients are 1."""
    (ventilation, cardiac_output, inhaled), gut = inputs, data["gut_flow"]
    arterial = data["lambda_air"] * state[0]
    from_rpt, from_gut = (cardiac_output - gut) * (state[1] - arterial), gut * (state[2] - arterial)
    return [
        (ventilation * (inhaled - state[0]) + from_rpt + from_gut) / p["v_alv"],
        (p["k_pr_rpt"] - p["k_met"] * state[1] - from_rpt) / p["v_rpt"],
        (p["uptake"] - from_gut) / p["v_gut"],
    ]


def steady_state(p, data):
    (ventilation, cardiac_output, inhaled), gut = data["opening"], data["gut_flow"]
    escaping = (cardiac_output - gut) / (cardiac_output - gut + p["k_met"])
    alveolar = (ventilation * inhaled + p["uptake"] + escaping * p["k_pr_rpt"]) / (
        ventilation + escaping * p["k_met"] * data["lambda_air"]
    )
    arterial = data["lambda_air"] * alveolar
    rpt = escaping * (arterial + p["k_pr_rpt"] / (cardiac_output - gut))
    return [alveolar, rpt, arterial + p["uptake"] / gut]
