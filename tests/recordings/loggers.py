"""Simulated readings in the layouts of analysers and loggers."""

import datetime as dt

START = dt.datetime(2025, 2, 1, 23, 59, 30)
TIME_S = [5.0 * i for i in range(12)]
# Low enough to be µmol/L, so that only the layout can give the unit.
PPM = [round(3.1 + 0.27 * i, 2) for i in range(12)]
READINGS = [(START + dt.timedelta(seconds=t), x) for t, x in zip(TIME_S, PPM, strict=True)]


def joined(rows, separator):
    return "".join(separator.join(map(str, row)) + "\r\n" for row in rows)


def picarro(gases=(("CH4", 1), ("CH4_dry", 1.06), ("CO", 1), ("CO2", -9)), **states):
    """`gases` are labels with their multiple of the reading. `states` are further columns."""
    states = {"ALARM_STATUS": [0] * 12, "CavityTemp": [45] * 12, **states}
    rows = [["DATE", "TIME", "EPOCH_TIME", *states, *(label for label, _ in gases)]]
    for i, (at, ppm) in enumerate(READINGS):
        row = [at.date(), f"{at.time()}.000", f"{1_738_450_770 + TIME_S[i]:.3f}"]
        row += [values[i] for values in states.values()]
        rows.append(row + [f"{ppm * factor:.10E}" for _, factor in gases])
    return joined([[str(cell).ljust(26) for cell in row] for row in rows], "")


def gasmet(unit="ppm", basis="wet", status="OK", line=1):
    """The `status` and the `line` are those of the last row."""
    after = ["Unit", " Compensation", " Residual"]
    rows = [["Line", "Date", "Time", "SpectrumFile", "Carbon monoxide CO", *after]]
    rows[0] += ["Methane CH4", *after, "Pressure", *after, " Status"]
    for at, ppm in READINGS:
        rows.append([1, at.date(), at.time(), r"C:\Samples\a.SPE", " 2.50", "ppm", "wet", 0.001])
        rows[-1] += [f"{ppm:6.3f}", unit, basis, 0.002, 990.1, "mbar", "N/A", 0, "OK"]
    rows[-1][0], rows[-1][-1] = line, status
    return joined(rows, "\t")


def toa5(label="CH4_Avg", unit="ppb", process="Avg", values=None):
    top = [["TOA5", "Lab", "CR6", "SN", "CR6.Std", "CPU:a.CR6", "ID", "Methane"]]
    top += [["TIMESTAMP", "RECORD", "T", label, "CH4_Std"], ["TS", "RN", "Deg C", unit, unit]]
    top += [["", "", "Smp", process, "Std"]]
    values = values or [round(1000 * x) for x in PPM]
    rows = [[f'"{at}"', i, 21.5, values[i], 3] for i, (at, _) in enumerate(READINGS)]
    return joined([[f'"{cell}"' for cell in row] for row in top] + rows, ",")


def labchart(first=0, last=12, *, time=lambda t: [f"{t:g}"], **settings):
    """One block, with the readings from `first` to `last`."""
    start = READINGS[first][0]
    serial = (start - dt.datetime(1899, 12, 30)) / dt.timedelta(1)
    usual = {
        "Interval": "5 s",
        "ExcelDateTime": f"{serial:.16e}\t{start:%d/%m/%Y %H:%M:%S.%f}",
        "TimeFormat": "StartOfBlock",
        "DateFormat": "",
        "ChannelTitle": "Flow\tMethane\tVE",
        "Range": "2.000 V\t10.000 V\t100.0 L/min",
        "UnitName": "L/s\tppm\t*",
    }
    rows = [[*time(t), 0.5, x, 9.5] for t, x in zip(TIME_S, PPM[first:last], strict=False)]
    rows[1].append("#* load 75")
    return joined([[f"{name}=", value] for name, value in (usual | settings).items()] + rows, "\t")


def compact(form="%H%M%S"):
    rows = [[f"{at:%Y%m%d}", at.strftime(form), ppm] for at, ppm in READINGS]
    return joined([["Date", "Time", "CH4 (ppm)"], *rows], ",")


LOGGERS = {
    "picarro.dat": picarro(),
    "gasmet.txt": gasmet(),
    "toa5.dat": toa5(),
    "labchart.txt": labchart(),
    "labchart-untimed.txt": labchart(time=lambda t: []),
    "labchart-blocks.txt": labchart(0, 5) + labchart(5, 12),
    "compact.csv": compact(),
}
