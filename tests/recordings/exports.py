"""Simulated recordings, and small files in the layouts of real carts, for the reader's tests."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the real exports are not here")

OURS = ["time_s", "ch4_ppm", "alveolar_ventilation_l_min", "cardiac_output_l_min"]


def ride(seed=0, step_s=5.0, end_s=900.0, noise=0.03):
    """Rest, exercise from 300 to 660 s and rest, with methane from one well-mixed lung."""
    fine = np.arange(0, end_s + 0.25, 0.5)
    on, off = (np.exp(-np.maximum(fine - t, 0) / 40) for t in (300, 660))
    ventilation = 8 + 26 * (off - on)
    level = [270 / 8]
    for flow in ventilation[:-1]:
        level.append(level[-1] + (270 - flow * level[-1]) / 4.1 * 0.5 / 60)
    time_s = np.arange(0, end_s + step_s / 2, step_s)
    ventilation = np.interp(time_s, fine, ventilation)
    scatter = np.exp(np.random.default_rng(seed).normal(0, noise, len(time_s)))
    methane = (2 + np.interp(time_s, fine, level)) * scatter
    columns = time_s, methane.round(2), ventilation.round(2), (3 + ventilation / 4).round(2)
    return pd.DataFrame(dict(zip(OURS, columns, strict=True)))


def write(path, content, encoding="utf-8"):
    """Save text, a DataFrame, or rows of cells (as a workbook if the name says so)."""
    if isinstance(content, pd.DataFrame):
        content = [list(content), *content.astype(object).to_numpy().tolist()]
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in (content if isinstance(content, dict) else {"Data": content}).items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(path)
        return path
    if not isinstance(content, str):
        content = "".join(",".join(map(str, row)) + "\n" for row in content)
    path.write_bytes(content.encode(encoding))
    return path


def clock(seconds, decimals=0):
    minutes, rest = divmod(seconds % 86_400, 60)
    width = 2 + bool(decimals) + decimals
    return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{rest:0{width}.{decimals}f}"


# Four breaths that every layout below holds: time, VE, rate, VO2, VCO2, PetCO2.
BREATHS = [
    (4.0, 10.0, 12.5, 0.3, 0.25, 36.0),
    (8.0, 12.0, 15.0, 0.4, 0.32, 37.0),
    (64.0, 30.0, 20.0, 1.2, 1.05, 40.0),
    (67.0, 36.0, 24.0, 1.5, 1.28, 41.0),
]


def cosmed(pressure="Barometric press. (mmHg):"):
    side = [
        ["ID code:", "SURNAME", None, "Test number:", 3, None, pressure, 700, None],
        ["Last name:", "SURNAME", None, "Test date:", "01/02/2025", None, "Temp.:", 21, None],
        ["First name:", "FORENAME", None, "Test time:", "10:15", None, "Humidity;%", 40, None],
        ["D.O.B.:", "31/12/1980", None, None, None, None, "STPD:", 0.82, None],
    ]
    table = [
        ["t", "Rf", "VT", "VE", "VO2", "VCO2", "VO2/Kg", "HR", "Load1", "PetCO2", "RR", "Qt"],
        ["hh:mm:ss", "b/min", "l", "l/min", *["ml/min"] * 2, "ml/min/Kg", "bpm", "Watt"],
        [],
    ]
    table[1] += ["mmHg", "mS", "l/min"]
    for t, ve, rate, vo2, vco2, pet in BREATHS:
        table.append([clock(t), rate, ve / rate, ve, 1e3 * vo2, 1e3 * vco2, 5, 0, 0, pet, 800, 0])
    side += [[None] * 9] * len(table)
    return [left + right for left, right in zip(side, table, strict=False)]


def cortex():
    rows = [["Stammdaten"], ["Name", "SURNAME"], ["Geburtsdatum", "31.12.1980"], []]
    rows += [["Luftdruck", None, "933 mBar"], *[[]] * 40]
    rows += [["Variable", "Einheit", "Ruhe", "Max"], ["V'E", "l/min", 10, 36], []]
    rows.append(["t", "AF", "V'E (BTPS)", "PetCO2", "V'O2 (STPD)", "V'CO2", "HF", "W"])
    rows.append(["hh:mm:ss.z", "1/min", "l/min", "mmHg", "l/min", "l/min", "1/min", "kcal"])
    for t, ve, rate, vo2, vco2, pet in BREATHS:
        rows.append([clock(t, 1).replace(".", ","), rate, ve, pet, vo2, vco2, "-", 25])
    return rows


def excel_xml(rows):
    def cell(i, value):
        kind = "String" if isinstance(value, str) else "Number"
        return f'<Cell ss:Index="{i}"><Data ss:Type="{kind}">{value}</Data></Cell>'

    body = "".join(
        f"<Row>{''.join(cell(i, v) for i, v in enumerate(row, 1) if v is not None)}</Row>"
        for row in rows
    )
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<Workbook xmlns="{space}" xmlns:ss="{space}">'
        f'<Worksheet ss:Name="A"><Table>{body}</Table></Worksheet></Workbook>'
    )


PARVO_EVENTS = '1.000000, "Start Exercise"\n1.000000, "100W"\n1.100000, "Stop Exercise"\n'


def parvo(events=PARVO_EVENTS):
    factor = 1.25
    body = "".join(
        f"{t / 60:.9f}, 0.000000, {vo2}, {vco2}, {rate}, {ve / factor}, 30.1\n"
        for t, ve, rate, vo2, vco2, _ in BREATHS
    )
    return (
        '"LABORATORY"\n"*** TITLE ***", 2025, "/", 2, "/", 1, 10, ":", 15, 30\n\n'
        '"Name", "SURNAME, FORENAME", "File number", "0"\n'
        '"Insp. temp.", 22.0, "deg C", "Baro. pressure", 737.400024, "mmHg"\n'
        f'"STPD to BTPS", {factor}, "O2 Gain", 0.0001\n\n"=========="\n'
        '"     ", "    ", ".    ", ".    ", "    ", ".    ", "     "\n'
        '"TIME ", "HR  ", "VO2  ", "VCO2 ", "RR  ", "VE   ", "VE/  "\n'
        '"     ", "    ", "STPD ", "STPD ", "    ", "STPD ", "VO2  "\n'
        '"min  ", "bpm ", "L/min", "L/min", "BPM ", "L/min", "BT/ST"\n'
        f'"----------"\n{body}\n\n"Max VO2", 1.5, "L/min"\n\n"Events"\n{events}\n"Summary"\n""\n'
    )


def vyntus():
    body = "".join(
        f" {clock(t)[3:]}\t\t{1e3 * vo2:.0f}\t{1e3 * vco2:.0f}\t{ve:g}\t{rate}\t{pet / 7.50062}\n"
        for t, ve, rate, vo2, vco2, pet in BREATHS
    )
    return (
        "Efternavn:\tSURNAME\n\nTid\tLast\tV'O2\tV'CO2\tV'E\tBF\tPETCO2\n"
        f"min\tW\tmL/min\tmL/min\tL/min\t1/min\tkPa\n{body}"
    )


def zan(leftover=False):
    scales = {"Zeit": 1000, "Last": 1, "Vex": 1000, "tex": 1000, "Vin": 1000, "tin": 1000}
    scales |= {"VO2": 1000, "VCO2": 1000, "HR": 1, "FCO2et": 100, "VLüfter": 1}
    lines = ["[person]", "name=SURNAME", "geburtstag=31.12.1980", "", "[parameter]", "count=11"]
    lines += [f"P={300 + i},{scale:f},{label}" for i, (label, scale) in enumerate(scales.items())]
    lines += ["", "[Data]"]
    for i, (t, ve, rate, vo2, vco2, pet) in enumerate(BREATHS + BREATHS[:1] * leftover, 1):
        volume, load = ve / rate, 100 * (t > 60)
        values = t, load, volume, 36 / rate, 0.9 * volume, 24 / rate, vo2, vco2, 0, pet / 7.13, 0
        scaled = (round(x * scale) for x, scale in zip(values, scales.values(), strict=True))
        lines.append(f"B{i}=1,{','.join(map(str, scaled))}")
    return "\r\n".join([*lines, "", "[Start]", "BeginRest=10:15:30", "Rest=0", "Load=60", ""])


def breeze():
    """Two columns share each of the labels Time and VO2."""
    body = "".join(
        f"{t // 60:.0f}:{t % 60:02.0f}\t{clock(36_930 + t)}\t{14 * vo2}\t{1e3 * vo2}\t{1e3 * vco2}"
        f"\t{rate}\t{ve}\t86.9\t{pet}\n"
        for t, ve, rate, vo2, vco2, pet in BREATHS
    )
    return (
        "Time\tTime (Clock)\tVO2\tVO2\tVCO2\tRR\tVE BTPS\tBR\tPETCO2\n(min)\t(Clock)\t(mL/kg/min)"
        f"\t(mL/min)\t(mL/min)\t(br/min)\t(L/min)\t(%)\t(mmHg)\n{body}"
    )


CARTS = {
    "cosmed.xlsx": cosmed(),
    "omnia.xlsx": [[c and str(c).rstrip(":") for c in r[:9]] + r[9:] for r in cosmed("PB (mmHg)")],
    "cortex.xlsx": cortex(),
    "cortex.xml": excel_xml(cortex()),
    "parvo.csv": parvo(),
    "vyntus.txt": vyntus(),
    "zan.dat": zan(),
    "breeze.txt": breeze(),
}
