"""A clinic's tables: hydrogen, poor samples, several sheets and single readings. All simulated."""

import numpy as np
import pandas as pd
import pytest

import bayesmethane as bm
from bayesmethane.recordings.sample import as_measured
from bayesmethane.recordings.studies.cohort import read_cohort

NAN = np.nan
TEST = pd.DataFrame(
    {
        "time_s": [0.0, 1200, 2400, 3600, 4800, 6000],
        "ch4_ppm": [2.0, 24, 25, NAN, 2, 26],
        "h2_ppm": [0.0, 4, NAN, 20, 45, 88],
        "co2_percent": [0.5, 5.1, 5.2, 4.9, 0.4, 5.3],
    }
)
GASES = {"CH4": "ch4_ppm", "H2": "h2_ppm", "CO2": "co2_percent"}


def wide(who=("A",)):
    cells = {
        f"{gas} {row.time_s / 60:.0f} min": row[column]
        for _, row in TEST.iterrows()
        for gas, column in GASES.items()
    }
    return pd.DataFrame([{"Patient ID": name} | cells for name in who])


def by_gas():
    rows = [["A", gas, *TEST[column]] for gas, column in GASES.items()]
    return pd.DataFrame(rows, columns=["Patient", "Gas", *(f"{20 * i} min" for i in range(6))])


LONG = TEST.rename(columns={"ch4_ppm": "Methane", "h2_ppm": "Hydrogen", "co2_percent": "CO2"})


@pytest.mark.parametrize("table", [TEST, LONG, wide(), by_gas()])
@pytest.mark.parametrize("options", [{}, {"gas": "dry"}, {"units": {"H2": "ppm"}}])
def test_every_sample_stays_as_it_was_measured(table, options):
    if "units" in options and "Hydrogen" in table:
        options = {"units": {"Hydrogen": "ppm"}}
    elif "units" in options and "h2_ppm" in table:
        options = {}
    recording = bm.read(table, **options)
    pd.testing.assert_frame_equal(as_measured(recording), TEST)
    assert not recording.warnings


def test_a_code_is_no_hydrogen_and_a_slip_is_refused():
    recording = bm.read(TEST.assign(h2_ppm=[3, 4, 999, 5, 6, 99]))
    assert recording.samples("h2_ppm")[1].tolist() == [3, 4, 5, 6, 99]
    with pytest.raises(bm.InputError, match="140"):
        bm.read(TEST.assign(h2_ppm=[12, 13, 140, 14, 13, 15]))


def test_one_unit_covers_all_columns_of_a_gas():
    recording = bm.read(wide(), units={"H2": "ppb"})
    np.testing.assert_allclose(recording.table["h2_ppm"], TEST["h2_ppm"] / 1000)


def test_one_reading_a_person_needs_no_time():
    table = pd.DataFrame({"subject": ["a", "b", "c"], "ch4_ppm": [1, 24, 1]})
    assert [r.samples("ch4_ppm")[1].tolist() for r in read_cohort(table)] == [[1], [24], [1]]
    with pytest.raises(bm.InputError, match="no time_s"):
        read_cohort(table.assign(subject=["a", "a", "b"]))


def test_a_second_sheet_of_patients_is_never_passed_over(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "clinic.xlsx") as book:
        wide("AB").to_excel(book, sheet_name="March", index=False)
        wide("C").to_excel(book, sheet_name="April", index=False)
    with pytest.raises(bm.InputError, match="'March' and 'April'"):
        read_cohort(path)
    (one,) = read_cohort(path, sheet="April")
    assert one.subject == "C" and "sheets_passed_over" in [note.code for note in one.notes]
    assert [r.subject for r in read_cohort(path, sheet=["March", "April"])] == [*"ABC"]
