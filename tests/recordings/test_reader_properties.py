"""Whatever it is given, the reader returns a sound recording or raises `InputError`."""

import contextlib
import os
from unittest.mock import patch

import pandas as pd
import pytest
from damage import check, damaged, fixtures
from exports import CARTS, ride, write
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmethane as bm
from bayesmethane.recordings.columns.vocabulary import BY_NAME
from bayesmethane.recordings.studies.cohort import read_cohort

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(
    max_examples=int(os.environ.get("READER_EXAMPLES", 150)),
    derandomize=True,
    deadline=None,
    database=None,
)

LABELS = st.sampled_from(
    [
        *BY_NAME,
        *("Time", "t [min]", "Clock", "Date", "CH4", "CH4 [µmol/L]", "VE STPD", "VE", "CO", "W"),
        *("Rf", "VT", "VCO2", "PetCO2", "etCO2", "Phase", "H2", "", "Name:"),
    ]
)
ODD_CELLS = st.sampled_from(
    [
        *(
            "",
            "-",
            "NA",
            "<1",
            "<0",
            "0",
            "-1",
            "1,5",
            "1.234",
            "1e999",
            "inf",
            "nan",
            "5 min",
            "²",
        ),
        *("0:30", "23:59:59", "99:99", "1/2/2025", "1/2/2025 0:00", "31-Foo-2025 1:00", "٣"),
        *("3 days 1:00:00", "0000-00-00 00:00:00", "1:00 PM", "rest", "Mean", '"', "Events", "\n"),
        *("1e-320", "1e13", "Summary", "Time", "+", "1.2.3", "10:00:00+99:99"),
    ]
)
NUMBERS = st.one_of(st.integers(0, 60), st.floats(0, 60), st.floats(0, 1), st.integers(0, 3000))
CELLS = st.one_of(NUMBERS, NUMBERS, NUMBERS, ODD_CELLS)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "drop_impossible": st.just(True),
        "dead_space": st.sampled_from([None, 0.2]),
        "rest": st.sampled_from([None, (0, 10)]),
        "decimal": st.sampled_from([None, "comma"]),
        "columns": st.sampled_from([None, None, {"1": "time_s", "2": "ch4_ppm"}]),
    },
)


@st.composite
def tables(draw):
    labels = [draw(st.sampled_from(["time_s", "Time"])), *draw(st.lists(LABELS, max_size=5))]
    row = st.lists(
        draw(st.sampled_from([CELLS, NUMBERS])), min_size=len(labels), max_size=len(labels)
    )
    rows = draw(st.lists(row, max_size=6))
    for stray in draw(st.lists(st.lists(CELLS, max_size=7), max_size=1)):
        rows.insert(draw(st.integers(0, len(rows))), stray)
    order = draw(st.permutations(range(len(labels))))
    return [[row[i] for i in order if i < len(row)] for row in [labels, *rows]]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@seeded
@given(st.binary(max_size=200), st.sampled_from([b"", b"PK\x03\x04", b"\xff\xfe", b"time_s,CH4\n"]))
def test_any_bytes(folder, content, start):
    (folder / "a.csv").write_bytes(start + content)
    check(folder / "a.csv")


@seeded
@given(tables(), st.sampled_from(",;\t "), OPTIONS)
def test_any_table(folder, rows, separator, options):
    text = "\n".join(separator.join(map(str, row)) for row in rows)
    check(write(folder / "a.csv", text), **options)
    with contextlib.suppress(bm.InputError):
        assert read_cohort([folder / "a.csv"], covariates=["H2"], **options)


@seeded
@given(st.lists(tables(), min_size=1, max_size=3))
def test_any_dataframes_together(several):
    frames = [
        pd.DataFrame([row for row in rows if len(row) == len(labels)], columns=labels)
        for labels, *rows in several
    ]
    check(*frames)
    check(ride(step_s=30), *frames)


@seeded
@given(st.sampled_from(list(CARTS)), st.data())
def test_any_damage_to_a_carts_file(folder, name, data):
    content = bytearray(write(folder / name, CARTS[name]).read_bytes())
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, 999)) * len(content) // 1000
        new = data.draw(st.one_of(st.binary(max_size=3), ODD_CELLS.map(str.encode)))
        content[at : at + data.draw(st.sampled_from([0, 1, 5, 40, 10**6]))] = new
    (folder / name).write_bytes(content)
    check(folder / name)


@seeded
@given(
    st.lists(st.integers(-99, 499_999), min_size=2, max_size=8),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", ".")]),
    st.booleans(),
    st.integers(0, 4),
)
def test_numbers_are_read_rightly_or_not_at_all(folder, integers, marks, grouped, decimals):
    """Random numbers are no breath test, so they are not judged as one."""
    (separator, mark), values = marks, [round(n / 7, decimals) for n in integers]
    swap = str.maketrans(",.", ".,") if mark == "," else {}
    form = f"{',' * (grouped and separator != ',')}.{decimals}f"
    rows = [f"{i}{separator}{format(x, form).translate(swap)}" for i, x in enumerate(values)]
    path = write(folder / "a.csv", "\n".join([f"time_s{separator}CH4 [ppb]", *rows]))
    with patch("bayesmethane.recordings.input_file.leave_out_strays"):
        try:
            table = bm.read(path).table
        except bm.InputError as error:
            assert "decimal='comma'" in str(error)
            table = bm.read(path, decimal=mark).table
    assert 1000 * table.ch4_ppm.to_numpy() == pytest.approx(values)


def test_a_share_of_the_fuzz(folder):
    files = fixtures(folder)
    assert all(check(folder / name) for name in files)
    read = [
        check(damaged(folder, files, seed), drop_impossible=seed % 4 == 0) for seed in range(300)
    ]
    assert 50 < sum(read) < 250  # the damage is neither harmless nor always fatal
