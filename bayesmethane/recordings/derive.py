"""The model's two inputs, from whatever was measured in their place."""

from dataclasses import dataclass, field

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.errors import refusal
from bayesmethane.messages import Message, Messages
from bayesmethane.recordings.air import STANDARD_PA, Air
from bayesmethane.recordings.columns.time_column import Channels
from bayesmethane.recordings.columns.vocabulary import BY_NAME, FETCO2, PA_PER_MMHG
from bayesmethane.recordings.recording import (
    BREATH_RATE,
    CARDIAC_OUTPUT,
    CO2,
    HEART_RATE,
    MINUTE_VENTILATION,
    PETCO2,
    TIDAL_VOLUME,
    TIME,
    VCO2,
    VENTILATION,
    VO2,
    WORKLOAD,
    usual_step,
)

# Dead space, mask included, is a fixed volume and a share of each breath. These round figures give
# a quiet breath the usual 0.15 L and a mask's, and agree with the CO2 method on four real exports;
# docs/validation.md has the comparison.
FIXED_DEAD_SPACE_L, DEAD_SHARE = 0.14, 0.14
_LEAST_ALVEOLAR_SHARE = 0.1  # even a breath smaller than the dead space exchanges some gas
# The SD of log ventilation by each method.
FLOW_METER_SD, CO2_SD, _MEASURED_SD, _RULE_SD, _RULE_WITHOUT_RATE_SD = 0.03, 0.06, 0.07, 0.1, 0.12
_LEAST_PETCO2_MMHG = 12.0  # below it, the sample was not alveolar


@dataclass
class Derivation:
    """Adds channels to `table`, which is sorted by time, and keeps an account of each."""

    name: str
    table: Channels
    origins: dict[str, Message] = field(default_factory=dict)
    ventilation_sd: float | None = None
    messages: Messages = field(default_factory=list)

    def run(self, air: Air, dead_space: float | None, *, mixed: bool = False) -> None:
        table = self.table
        if (fraction := table.pop(FETCO2, None)) is not None:
            if VCO2 not in table:
                table.setdefault(CO2, fraction)
            elif PETCO2 not in table:
                dry_mmhg = air.dry_pa / PA_PER_MMHG
                origin = Message("petco2_from_fraction", dry_mmhg=dry_mmhg)
                self._add(PETCO2, fraction / 100 * dry_mmhg, origin)
        if MINUTE_VENTILATION not in table and {TIDAL_VOLUME, BREATH_RATE} <= table.keys():
            product = table[TIDAL_VOLUME] * self._filled(table[BREATH_RATE])
            self._add(MINUTE_VENTILATION, product, Message("minute_ventilation_from_breaths"))

        if dead_space is not None and (VENTILATION in table or MINUTE_VENTILATION not in table):
            code = "dead_space_needless" if VENTILATION in table else "dead_space_unusable"
            raise refusal(code, file=self.name)
        if VENTILATION not in table and dead_space is None:
            self._ventilation_from_co2()
        if VENTILATION not in table and MINUTE_VENTILATION in table:
            self._ventilation_from_dead_space(dead_space)
        if CARDIAC_OUTPUT not in table:
            self._cardiac_output()
        if mixed:  # such gas goes with minute ventilation, so any guess at the dead space cancels
            if MINUTE_VENTILATION not in table:
                raise refusal("mixed_needs_minute_ventilation", file=self.name)
            self.ventilation_sd = FLOW_METER_SD

    def _ventilation_from_co2(self) -> None:
        """End-tidal CO2 overstates the alveolar mean at work, but so does end-tidal methane. So it
        is used as it is: an estimate of arterial CO2 would spoil their ratio.
        """
        if not {VCO2, PETCO2} <= self.table.keys():
            return
        output, tension = self.table[VCO2], self.table[PETCO2]
        missed = tension < _LEAST_PETCO2_MMHG
        tension = self._filled(np.where(missed, np.nan, tension))
        alveolar = np.where(output > 0, STANDARD_PA / PA_PER_MMHG * output / tension, np.nan)
        total = self.table.get(MINUTE_VENTILATION)
        if not self._covers(alveolar, output if total is None else total):
            self.messages.append(Message("co2_too_sparse"))
            return
        if missed.any():
            self.messages.append(Message("petco2_not_alveolar", count=int(missed.sum())))
        if total is not None:
            both = (alveolar > 0) & (total > 0.01)
            share = np.median(alveolar[both] / total[both]) if both.any() else 1.0
            if not 0.25 < share < 1.1:
                raise refusal("alveolar_share_impossible", file=self.name, share=share)
            alveolar = np.where(alveolar > total, total, alveolar)
        self.ventilation_sd = CO2_SD
        self._add(VENTILATION, alveolar, Message("ventilation_from_co2"))

    def _ventilation_from_dead_space(self, dead_space: float | None) -> None:
        total = self.table[MINUTE_VENTILATION]
        rate = self.table.get(BREATH_RATE)
        if rate is None and TIDAL_VOLUME in self.table:
            rate = total / np.maximum(self._filled(self.table[TIDAL_VOLUME]), 0.01)
        if rate is not None:
            rate = self._filled(rate)
        fixed, self.ventilation_sd = FIXED_DEAD_SPACE_L, _RULE_SD
        rule = {"litres": fixed, "percent": 100 * DEAD_SHARE}
        origin = Message("ventilation_from_assumed_dead_space", **rule)
        if rate is None or not self._covers(total * rate, total):
            if dead_space is not None:
                raise refusal("dead_space_without_rate", file=self.name)
            rate = 12 + 0.26 * total  # a line through quiet breathing and the same exports
            self.ventilation_sd = _RULE_WITHOUT_RATE_SD
            origin = Message("ventilation_from_usual_breaths", **rule)
        elif dead_space is not None:
            # It was measured in quiet breathing, and grows with a deeper breath as the rule's does.
            quiet = (total <= np.nanquantile(total, 0.15) * 1.5) & (rate > 0)
            fixed = dead_space - DEAD_SHARE * np.median(total[quiet] / rate[quiet])
            self.ventilation_sd = _MEASURED_SD
            origin = Message("ventilation_from_resting_dead_space", **rule | {"litres": dead_space})
            if np.count_nonzero(total < dead_space * rate) > 0.25 * np.count_nonzero(total > 0):
                raise refusal("dead_space_too_large", file=self.name, litres=dead_space)
        alveolar = np.minimum((1 - DEAD_SHARE) * total - fixed * rate, total)
        self._add(VENTILATION, np.maximum(alveolar, _LEAST_ALVEOLAR_SHARE * total), origin)

    def _cardiac_output(self) -> None:
        """Each of these will do: an error of 25 % moves the breath curve by about 0.3 %."""
        for source, estimate, code in _CARDIAC_OUTPUTS:
            values = self.table.get(source)
            if values is not None and self._covers(values, self.table.get(VENTILATION, values)):
                self._add(CARDIAC_OUTPUT, np.clip(estimate(values), 2.5, 45.0), Message(code))
                return

    def _add(self, name: str, values: Floats, origin: Message) -> None:
        impossible = values > BY_NAME[name].possible[1]
        if impossible.any():
            count, first = int(impossible.sum()), float(self.table[TIME][impossible][0])
            self.messages.append(
                Message("derived_impossible", column=name, count=count, at_s=first)
            )
        values = np.where(impossible, np.nan, values)
        if not np.isnan(values).all():
            self.table[name], self.origins[name] = values, origin

    def _filled(self, values: Floats) -> Floats:
        """A channel on every row that is near one of its samples."""
        time_s, present = self.table[TIME], ~np.isnan(values)
        if not present.any():
            return values
        times = time_s[present]
        after = np.searchsorted(times, time_s).clip(0, len(times) - 1)
        distance = np.minimum(abs(times[after] - time_s), abs(times[(after - 1).clip(0)] - time_s))
        near = distance <= max(30.0, 2 * usual_step(times))
        between = np.interp(time_s, times, values[present])
        return np.where(present, values, np.where(near, between, np.nan))

    def _covers(self, values: Floats, other: Floats) -> bool:
        """Whether a channel is known for most of the rows that have another."""
        return bool(np.isnan(self._filled(values)[~np.isnan(other)]).mean() < 0.2)


def _from_vo2(vo2: Floats) -> Floats:
    return 4.79 + 5.06 * vo2  # a line through the data of Åstrand et al. (1964)


def _from_heart_rate(rate: Floats) -> Floats:
    return rate * np.interp(rate, [70, 110], [0.08, 0.105])  # the stroke volume, in litres


def _from_ventilation(ventilation: Floats) -> Floats:
    return 5.41 + (11.07 - 5.41) / (33.12 - 10.69) * (ventilation - 10.69)  # the paper's means


_CARDIAC_OUTPUTS = (
    (VO2, _from_vo2, "cardiac_output_from_vo2"),
    (HEART_RATE, _from_heart_rate, "cardiac_output_from_heart_rate"),
    (WORKLOAD, lambda watts: _from_vo2(0.3 + 0.012 * watts), "cardiac_output_from_workload"),
    (VENTILATION, _from_ventilation, "cardiac_output_from_ventilation"),
)
