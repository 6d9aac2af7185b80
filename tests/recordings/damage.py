"""A seeded fuzz of the reader: simulated fixtures that are cut, spliced and mutated."""

import datetime as dt
import json
import random
import re
import warnings

import numpy as np
from exports import CARTS, ride, write
from loggers import LOGGERS
from spreadsheets import KINDS, Shown, pack, unpack, workbook

import bayesmethane as bm
from bayesmethane.recordings.account import account
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.reader import read_sources

_TOKENS = (
    *("", "0", "-1", "1e999", "1e-320", "1e13", "nan", "inf", "NAN", "<1", "1,5", "1.234", "7999"),
    *("959", "240000", "20251399256161", "99999999", "4294967295", "23:59:60", "00:14:35", "٣"),
    *("2025-02-30", "0000-00-00 0:00", "PT99H00M00S", "XFD1048576", "ř", '"', "\0\0", "\n", "\t"),
    *("Time", "CH4", "Unit", "mg/m3", "%", "DOY", "Pressure[hPa]", "Subject", "VC", "Interval="),
)
_BYTES = (b"\0", b"\xff", b"\xff\xff", b"\xff\xff\xff\x7f", b"\xfe\xff\xff\xff", b"\0\0\0\0", b"\1")
_TABLES = {
    "wide.csv": "ID,CH4_-15,CH4 0 min,H2 0 min,CH4 1h30,CO2 0 min,Note\nA1,8,9,3,<1,5.1,ok\n",
    "stacked.csv": "Patient,0 min,,20 min,\n,CH4,H2,CH4,H2\nA,11,3,12,4\n",
    "gases.csv": "ID,Gas,T0,T20,T40\nA,CH4 (ppm),11,12,13\n,H2,3,4,5\n",
    "marks.csv": "C,TIME,TIMEU,Actual time,CH4 (ppm),chk\n.,Baseline,min,0,8,\nC,20,min,21,41,\n"
    ".,40,min,42,9,\n#,60,min,61,0,\n.,80,min,80,12,x\n.,100,min,99,13,\n",
    "noon.csv": "Time (hh:mm),CH4 (ppm)\n12.10,11\n12.30,12\n12.50,13\n1.10,14\n1.30,15\n",
    "wrapped.csv": "Elapsed,Exhaled,Alveolar\ntime,methane,ventilation\ns,%,L/min\n0,0.002,8\n",
    "days.csv": "Year,DOY,Time,Seconds,CH4\n2025,7,959,0,20\n2025,7,959,30,21\n2025,7,1000,0,9\n",
    "mask.csv": "Subject;Time[s];Rf;VE (L/min);Pressure[hPa];Clock\nSø;9;0;0;0;10:00:09\n"
    "Sø;18;14;8;961;10:00:18\nSø;1;12;9;960;10:01:01\n",
}


def fixtures(folder):
    """By name, the bytes of each file, and the parts of those that are archives."""
    texts = CARTS | LOGGERS | _TABLES | {"ride.csv": ride(step_s=60)}
    paths = [write(folder / name, content, "cp1252") for name, content in texts.items()]
    rows = [["Time", "CH4 (ppm)", "VA", "CO2 (%)"]]
    rows += [[dt.timedelta(hours=5 * i, seconds=i), 20.5 + i, 8, Shown(0.05)] for i in range(8)]
    marks = {"merged": [(8, 9, 2)], "hidden": [2], "extra": [(3, 1, Shown(22.5, "0.0", True))]}
    paths += [workbook(folder / f"book.{kind}", rows, **marks) for kind in KINDS]
    found = {}
    for path in paths:
        parts = unpack(path) if path.read_bytes().startswith(b"PK") else None
        if parts:
            parts.pop("docProps/core.xml", None)  # it holds the time of writing
            pack(path, parts)
        found[path.name] = path.read_bytes(), parts
    return found


def damaged(folder, files, seed):
    """The path of the input that has this `seed`."""
    rng = random.Random(seed)
    books = [name for name in files if name.startswith("book")]
    name = rng.choice(books if rng.random() < 0.3 else list(files))
    (content, parts), donor = files[name], rng.choice(list(files.values()))[0]
    path = folder / f"damaged-{name}"
    if parts and rng.random() < 0.9:  # damage from outside would mostly just fail the checksum
        part = rng.choice([p for p in parts if re.search("sheet|content|styles|book|Strings", p)])
        pack(path, parts | {part: _mutated(parts[part], parts[part], rng)})
    else:
        path.write_bytes(_mutated(content, donor, rng))
    return path


def check(*sources, **options):
    """Whether they were read. Anything but a sound recording or an `InputError` is raised."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            recording, files = read_sources(list(sources), Options(**options))
    except bm.InputError as error:
        assert str(error).isprintable()
        return False
    table = recording.table
    assert len(table) and np.isfinite(table.time_s).all() and table.time_s.is_monotonic_increasing
    assert not np.isinf(table.to_numpy(float)).any()
    assert not (table.filter(like="ventilation") < 0).any(axis=None)
    json.dumps(account(recording, files), allow_nan=False)
    return True


def _mutated(content, donor, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        content = rng.choice([_cut, _splice, _overwrite, _overwrite, _retype, _retype, _move_line])(
            content, donor, rng
        )
    return content


def _cut(content, _, rng):
    at = rng.randint(0, len(content))
    return content[:at] + rng.choice([b"", b"\0" * 40, content[at + rng.randint(1, 60) :]])


def _splice(content, donor, rng):
    at, start = rng.randint(0, len(content)), rng.randint(0, len(donor))
    return content[:at] + donor[start : start + rng.choice([8, 80, 8000])] + content[at:]


def _overwrite(content, _, rng):
    """Binary formats are mostly padding, so aim at the bytes that say something."""
    at = rng.choice([i for i, byte in enumerate(content) if 0 < byte < 255] or [0])
    patch = rng.choice([*_BYTES, rng.randbytes(1), rng.randbytes(4)])
    return content[:at] + patch + content[at + len(patch) :]


def _retype(content, _, rng):
    start, end = rng.choice([m.span() for m in re.finditer(rb"[\w.:]+", content)] or [(0, 0)])
    token = rng.choice(_TOKENS).encode()
    if rng.random() < 0.2 and end > start:
        return content.replace(content[start:end], token)
    return content[:start] + token + content[end:]


def _move_line(content, _, rng):
    lines = content.split(b"\n")
    i, j = rng.randrange(len(lines)), rng.randrange(len(lines))
    lines[j:j] = [lines.pop(i)] * rng.randint(0, 2)
    return b"\n".join(lines)
