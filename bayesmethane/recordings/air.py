"""The pressure and temperature at which volumes are counted.

Production is ventilation times concentration, so both must be at one pressure and temperature.
Carts give ventilation at BTPS (37 °C, the room's pressure, saturated), and the molar volume that
turns ppm into µmol/L follows it.
"""

from dataclasses import dataclass, field

import numpy as np

from bayesmethane.messages import Message, Messages
from bayesmethane.physiology import equations
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.recordings.columns.vocabulary import (
    BAROMETER,
    BY_NAME,
    FETCO2,
    MOLAR,
    PA_PER_MMHG,
    PRESSURE,
    TEMPERATURE,
)
from bayesmethane.recordings.input_file import InputFile
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.recording import (
    METHANE,
    MINUTE_VENTILATION,
    PETCO2,
    RESOLUTION,
    TIDAL_VOLUME,
    VCO2,
    VENTILATION,
)

BODY_C = 37.0
SEA_LEVEL_PA = 101_325.0
VAPOUR_PA = 47 * PA_PER_MMHG  # saturated, at 37 °C
# Dry pressure times this over BTPS volume is STPD volume: the 863 mmHg of the textbooks.
STANDARD_PA = SEA_LEVEL_PA * (273.15 + BODY_C) / 273.15


@dataclass
class Air:
    """None leaves the paper's value in place."""

    pressure_pa: float | None
    temperature_c: float | None
    messages: Messages = field(default_factory=list)

    @property
    def dry_pa(self) -> float:
        return (self.pressure_pa or SEA_LEVEL_PA) - VAPOUR_PA

    @property
    def dry_share(self) -> float:
        """What is not water in saturated breath, at the pressure of the molar volume."""
        return 1 - VAPOUR_PA / (self.pressure_pa or equations.PAPER_PRESSURE_PA)

    @property
    def molar_volume(self) -> float:
        if self.pressure_pa is None and self.temperature_c is None:
            return NOMINAL["molar_volume"]
        return equations.molar_volume(
            self.pressure_pa or equations.PAPER_PRESSURE_PA,
            equations.PAPER_TEMPERATURE_C if self.temperature_c is None else self.temperature_c,
        )


def setting(files: list[InputFile], name: str) -> float | None:
    """The value of a column that describes the whole recording."""
    values = [f.channels[name] for f in files if name in f.channels]
    return float(np.nanmedian(np.concatenate(values))) if values else None


def find_air(files: list[InputFile], options: Options) -> Air:
    names = {name for file in files for name in file.channels}
    from_cart = VENTILATION not in names and bool(names & {MINUTE_VENTILATION, TIDAL_VOLUME, VCO2})
    standard = any(
        column.gas_at == "STPD" and column.name in (VENTILATION, MINUTE_VENTILATION, TIDAL_VOLUME)
        for file in files
        for column in file.columns
    )
    pressure, origin = _pressure(files, options)
    if pressure is None and (standard or (from_cart and FETCO2 in names and PETCO2 not in names)):
        # It enters the ventilation and the molar volume alike, and all but cancels.
        pressure, origin = SEA_LEVEL_PA, "assumed, which hardly affects production here"

    temperature = options.temperature
    if temperature is None:
        temperature = setting(files, TEMPERATURE)
    if temperature is None and pressure is not None and (from_cart or standard):
        temperature = BODY_C
    air = Air(pressure, temperature)

    if pressure is not None:
        code = "pressure_btps" if temperature == BODY_C else "pressure"
        levels = {"kpa": pressure / 1000, "mmhg": pressure / PA_PER_MMHG}
        levels |= {"assumed": _pressure(files, options)[0] is None}
        air.messages.append(Message(code, **levels, origin=origin, l_mol=air.molar_volume))
    elif from_cart:
        change = air.molar_volume / equations.molar_volume(SEA_LEVEL_PA, BODY_C) - 1
        air.messages.append(Message("pressure_unknown", percent=100 * change))
    if from_cart and temperature not in (None, BODY_C):
        air.messages.append(Message("temperature_not_btps", celsius=temperature))
    return air


def convert(file: InputFile, air: Air) -> None:
    """Finish the conversions that depend on the air: STPD and BTPS, and µmol/L to ppm."""
    for column in file.columns:
        wanted = BY_NAME[column.name].gas_at
        where = {"file": file.name, "label": column.label}
        if column.unit in MOLAR:
            factor = air.molar_volume / NOMINAL["molar_volume"]
            note = Message("converted_to_ppm", **where, unit=column.unit, l_mol=air.molar_volume)
            if column.name == METHANE and RESOLUTION in file.channels:
                file.channels[RESOLUTION] *= factor
        elif wanted and column.gas_at not in (None, wanted):
            stated = file.table.metadata.stpd_to_btps
            factor = (stated or STANDARD_PA / air.dry_pa) ** (1 if wanted == "BTPS" else -1)
            code = "converted_by_file_factor" if stated else "converted_by_pressure"
            note = Message(code, **where, stated=column.gas_at, wanted=wanted, factor=factor)
        else:
            continue
        file.channels[column.name] *= factor
        column.factor *= factor
        file.messages.append(note)


def _pressure(files: list[InputFile], options: Options) -> tuple[float | None, str]:
    if options.pressure_pa is not None:
        return options.pressure_pa, "as given"
    for file in files:
        name, metadata, channels = file.name, file.table.metadata, file.channels
        if pressure := metadata.pressure_pa or setting([file], PRESSURE):
            return pressure, f"from {name}"
        if metadata.stpd_to_btps:
            return (
                STANDARD_PA / metadata.stpd_to_btps + VAPOUR_PA,
                f"from {name}'s BTPS factor",
            )
        if PETCO2 in channels and FETCO2 in channels:
            both = channels[PETCO2] * channels[FETCO2] > 1
            dry = 100 * PA_PER_MMHG * channels[PETCO2][both] / channels[FETCO2][both]
            pressure = float(np.median(dry)) + VAPOUR_PA if both.any() else 0.0
            lower, upper = BAROMETER.inferred["Pa"]
            if lower < pressure < upper:
                return pressure, f"from the ratio of PetCO2 to FetCO2 in {name}"
    return None, ""
