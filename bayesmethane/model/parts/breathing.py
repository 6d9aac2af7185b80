"""Ventilation that was not recorded, or not recorded exactly."""

from functools import cached_property
from itertools import pairwise
from types import ModuleType

import numpy as np

from bayesmethane.arrays import Floats, Values
from bayesmethane.model.parts import Part, Stage
from bayesmethane.physiology.parameters import Parameter
from bayesmethane.recordings.phases import find_phases
from bayesmethane.recordings.recording import AMBIENT, METHANE, VENTILATION, moving_mean

SCALE = "ventilation_scale"
_WINDOW_S = 60.0


class UncertainScale(Part):
    """Breath fixes only ventilation over volume, so a guess at the lungs' size would calibrate the
    flow meter. To stop that, `v_alv` is counted in the litres of the recorded ventilation.
    """

    stage, always_on = Stage.BREATHING, True
    parameters = ()

    def used(self) -> set[str]:
        return {SCALE} - self.fixed.keys()

    def inputs(self, p: Values, data: Values, xp: ModuleType) -> Values:
        return {"v_alv": p["v_alv"] * p[SCALE]}


class UnsteadyStart(Part):
    """The recording opens in the steady state of another ventilation than its own."""

    stage = Stage.BREATHING
    parameters = (
        Parameter("ventilation_before", "1", "ventilation before the start, over that at it", 1.0),
    )


class SensorError(Part):
    """Only part of the scatter in recorded ventilation may have reached the lungs."""

    stage = Stage.BREATHING
    parameters = (
        Parameter("sensor_share", "1", "sensor's share of ventilation's scatter", 0.0, "fraction"),
    )

    @cached_property
    def _samples(self) -> tuple[Floats, Floats, Floats]:
        """The times of the ventilation, its local level, and its scatter about that."""
        times = np.unique(self.recording.samples(VENTILATION)[0])
        values = self.recording.channel(VENTILATION, times)
        # Ventilation turns sharply at a change of load, so no window spans one.
        edges = np.searchsorted(times, [phase.start_s for phase in find_phases(self.recording)[1:]])
        spans = [slice(a, b) for a, b in pairwise([0, *edges, len(times)]) if a < b]
        level = np.concatenate([_local_line(times[span], values[span]) for span in spans])
        level = np.maximum(level, 0.5)
        scatter = values - level
        if len(times) < 5 or not scatter.any():
            return times, level, 0 * scatter
        # A smooth series also strays from its local line, but it is not jagged.
        jagged = np.median(np.abs(np.diff(values, 2)) / level[1:-1])
        return times, level, scatter * min(jagged / np.sqrt(np.mean((scatter / level) ** 2)), 1)

    def scatter(self, time_s: Floats) -> Floats:
        return np.interp(time_s, self._samples[0], self._samples[2])

    @property
    def data(self) -> dict[str, Floats]:
        """The spectral density, in seconds, of the scatter's relative effect on breath."""
        (times, level, scatter), recording = self._samples, self.recording
        if not (scatter.any() and recording.has(METHANE)):
            return {"scatter_density": np.zeros(1)}
        density = np.sum((np.gradient(times) * scatter / level) ** 2) / np.ptp(times)
        room = np.median(recording.samples(AMBIENT)[1]) if recording.has(AMBIENT) else 2.0
        readings = np.maximum(recording.samples(METHANE)[1], 1e-3)
        return {
            "scatter_density": np.array([density * max(1 - np.median(room / readings), 0) ** 2])
        }

    def inputs(self, p: Values, data: Values, xp: ModuleType) -> Values:
        """A sensor's error survives in the local level, where it acts as slow noise would.

        Left out of the noise, it would be taken for the gut's, and the intervals would omit it.
        """
        added = p["sensor_share"] * data["scatter_density"][0] / (2 * p["noise_time"])
        return {"noise_correlated": xp.sqrt(p["noise_correlated"] ** 2 + added + 1e-20)}


def _local_line(times: Floats, values: Floats) -> Floats:
    """A moving straight line, which unlike a moving mean is unbiased at the ends of a ramp."""
    t = times - times[0]
    mean_t, mean, squares, products = (
        moving_mean(times, x, _WINDOW_S) for x in (t, values, t * t, t * values)
    )
    slope = (products - mean_t * mean) / np.maximum(squares - mean_t**2, 1e-9)
    return np.clip(mean + slope * (t - mean_t), values.min(), values.max())
