"""The paper's protocol, as simulated inputs: rest, 75 W from 380 s to 1400 s, and rest again."""

import numpy as np
import pandas as pd

from bayesmethane.recordings.recording import (
    AMBIENT,
    CARDIAC_OUTPUT,
    TIME,
    VENTILATION,
    WORKLOAD,
    Recording,
)

START_S, STOP_S, END_S = 380.0, 1400.0, 1800.0


def paper_protocol(step_s: float = 5.0, end_s: float = END_S) -> Recording:
    """Inputs that move between the paper's measured means.

    The paper gives no time course, so each moves with a time constant typical of the onset of
    moderate exercise.
    """
    time_s = np.arange(0, end_s + step_s / 2, step_s)
    start_s, stop_s = START_S * end_s / END_S, STOP_S * end_s / END_S

    def course(rest: float, working: float, time_constant_s: float) -> np.ndarray:
        on, off = (np.exp(-np.maximum(time_s - t, 0) / time_constant_s) for t in (start_s, stop_s))
        return rest + (working - rest) * (off - on)

    table = {
        TIME: time_s,
        VENTILATION: course(10.69, 33.12, 45.0),
        CARDIAC_OUTPUT: course(5.41, 11.07, 30.0),
        AMBIENT: 3.37,
        WORKLOAD: np.where((time_s >= start_s) & (time_s < stop_s), 75.0, 0.0),
    }
    return Recording(pd.DataFrame(table), name="paper-protocol", simulated=True)
