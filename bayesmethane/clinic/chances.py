"""What a breath test's posterior says of undiluted methane."""

import numpy as np

from bayesmethane.arrays import Floats, Value
from bayesmethane.model.prediction import POSITIVE_PPM, PRODUCER_PPM

CLEAR_RISE = 1.25


def p_rise(baseline_ppm: Floats, peak_ppm: Floats) -> float:
    """That uptake rose by a quarter at any time. Both are over room air.

    A rise must also show in breath, or a non-producer's would be as likely as its prior says.
    """
    return float(
        np.mean(peak_ppm >= np.maximum(CLEAR_RISE * baseline_ppm, baseline_ppm + PRODUCER_PPM))
    )


def p_positive(peak_ppm: Floats, room_ppm: Value) -> float:
    return float(np.mean(peak_ppm + room_ppm >= POSITIVE_PPM))
