"""Simulated raw traces with random lungs and instruments. Nothing here comes from the package."""

import numpy as np
import pandas as pd
from scipy import signal

FINE_HZ = 100


def lagged(values, seconds):
    kept = np.exp(-1 / FINE_HZ / seconds)
    return signal.lfilter([1 - kept], [1, -kept], values)


def recorded(rng, excess, edges_s, end_s, room, hertz, response_s, noise, ripple):
    """Each breath's excess over room air, as an analyser sees it. Its ripple is slow noise."""
    time_s = np.arange(0, end_s, 1 / FINE_HZ)
    place = np.interp(time_s, edges_s, np.arange(len(edges_s)))
    out = (time_s < edges_s[-1]) / (1 + np.exp((0.5 - place % 1) / 0.02))
    ppm = room + lagged(out * np.append(excess, 0)[place.astype(int)], response_s)
    slow = lagged(rng.normal(size=len(ppm)), 0.5)
    ppm += ripple * slow / slow.std()
    rows = np.arange(0, len(ppm), FINE_HZ / hertz).astype(int)
    ppm = ppm[rows] * rng.normal(1, noise, len(rows))
    return pd.DataFrame({"time_s": time_s[rows], "ch4_ppm": ppm.round(3)})


def washout(rng):
    """The trace; a row for each breath; and what was drawn. Each breath loses the same share."""
    count, share = int(rng.integers(25, 45)), rng.uniform(0.07, 0.2)
    first, room = np.exp(rng.uniform(np.log(20), np.log(400))), rng.choice([0.0, 2.0])
    # A washout is ended at about a fortieth of its start.
    excess = first * (0.02 + 0.98 * (1 - share) ** np.arange(count))
    excess *= rng.lognormal(0, 0.05, count)
    edges_s = 0.5 + np.cumsum(np.append(0, rng.uniform(3, 5) * rng.lognormal(0, 0.1, count)))
    drawn = {"hertz": rng.choice([10, 50, 100]), "response_s": 0.08, "noise": 0.01, "ripple": 0.01}
    raw = recorded(rng, excess, edges_s, edges_s[-1] + 1.5, room, **drawn)
    ends = pd.DataFrame({"time_s": edges_s[1:], "ch4_ppm": room + excess})
    return raw, ends, drawn | {"share": share, "first": first, "room": room}


def mask_off(rng):
    """A smeared trace; when the mask was on; how many breaths it has; and what was drawn."""
    count, level = int(rng.integers(40, 120)), np.exp(rng.uniform(np.log(8), np.log(80)))
    excess = level * np.exp(np.cumsum(rng.normal(0, 0.015, count)) + rng.normal(0, 0.08, count))
    on_s = rng.choice([0.5, rng.uniform(15, 50)])
    edges_s = on_s + np.cumsum(np.append(0, rng.uniform(3, 5) * rng.lognormal(0, 0.15, count)))
    drawn = {
        "room": rng.uniform(1.8, 3.5),
        "hertz": rng.uniform(3, 10),
        "response_s": rng.uniform(0.8, 2.0),
        "noise": rng.uniform(0.03, 0.12),
        "ripple": rng.uniform(0.01, 0.04) * level,
    }
    raw = recorded(rng, excess, edges_s, edges_s[-1] + rng.uniform(15, 60), **drawn)
    return raw, edges_s[[0, -1]], count, drawn | {"level": level}
