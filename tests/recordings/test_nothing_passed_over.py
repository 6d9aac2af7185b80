"""A change to a clean table gives the right result, or a refusal that names it. All simulated."""

import numpy as np
import pandas as pd
import pytest
from exports import clock, ride, write
from outcomes import said

import bayesmethane as bm
from bayesmethane.recordings.studies.cohort import read_cohort

TIME, CH4 = "Time (min)", "CH4 (ppm)"


def clean(rng):
    """A few patients' breath tests, which rise smoothly."""
    minutes = rng.choice([15, 20, 30]) * np.arange(rng.integers(6, 11))
    tests = (
        pd.DataFrame({"subject": f"P{i}", TIME: minutes, CH4: ppm.round()})
        for i in range(rng.integers(2, 5))
        for ppm in [rng.uniform(9, 30) * np.linspace(1, rng.uniform(1, 2), len(minutes))]
    )
    return pd.concat(tests, ignore_index=True)


def readings(table):
    return sorted((60.0 * t, x) for t, x in table[[TIME, CH4]].to_numpy())


def on_clock(table, start_s, shift=lambda s: s):
    times = [clock(shift(start_s + 60 * minutes))[:5] for minutes in table[TIME]]
    return table.assign(**{TIME: times}).rename(columns={TIME: "Clock time"})


# Each returns the changed table, the right one, and what a refusal must name.
def harmless_column(table, rng):
    label, values = [
        ("Age", table["subject"].str[1].astype(int) + 40),
        ("Bloating", rng.random(len(table)) < 0.15),
        ("Comment", rng.choice(["", "", "", "felt fine", "no leak"], len(table))),
        ("Status", np.where(table["subject"] == "P0", "normal", "abnormal")),
        ("Sample no", table.index + 1),
        ("Nominal time (min)", table[TIME] + 12 * (table[TIME] > 0)),
    ][rng.integers(6)]
    return table.assign(**{label: values}), table, None


def marked_row(table, rng):
    label = str(rng.choice(["Exclude", "Omit", "C", "Remark", "Prüfung", "chk"]))
    marks = [("", "x"), (0, 1), (".", "C"), ("no", "yes"), ("", "bag leaked"), ("", "*")]
    row, (usual, mark) = rng.integers(1, 5), marks[rng.integers(len(marks))]
    changed = table.assign(**{label: np.where(table.index == row, mark, usual)})
    changed.loc[row, CH4] *= 2.2
    return changed, table.drop(index=row), label


def commented_row(table, rng):
    row, changed = rng.integers(len(table)), table.copy()
    changed.loc[row, "subject"] = rng.choice(["#", "# ", "//"]) + table["subject"][row]
    return changed, table.drop(index=row), None


def unit_column(table, rng):
    column, stem, usual, unit, factor = [
        (TIME, "TIME", "min", "h", 1 / 60),
        (CH4, "CH4", "ppm", "ppb", 1000),
    ][rng.integers(2)]
    label, other = str(rng.choice([f"{stem}U", f"{stem} unit", "Scale"])), table["subject"] == "P1"
    changed = table.assign(**{column: table[column] * np.where(other, factor, 1)})
    changed.insert(0, label, np.where(other, unit, usual))
    return changed.rename(columns={column: stem}), table, None


def other_identifier(table, rng):
    label = str(rng.choice(["Patient ID", "Hospital No.", "record_id", "Patient name", "Kuh"]))
    return table.rename(columns={"subject": label}), table, label


def second_time(table, rng):
    label = str(rng.choice(["Actual time (min)", "ATIME", "Collected (min)"]))
    late = table.assign(**{TIME: table[TIME] + 17 * (table.index % 3 == 1)})
    return table.assign(**{label: late[TIME]}), late, label


def twelve_hours(table, rng):
    start_s = 13 * 3600 - 60 * table[TIME][rng.integers(1, 5)]
    return on_clock(table, start_s, lambda s: s - 43_200 * (s >= 13 * 3600)), table, None


def summer_time(table, rng):
    start_s, by = 2 * 3600 - 60 * table[TIME][rng.integers(2, 5)], rng.choice([-3600, 3600])
    return on_clock(table, start_s, lambda s: s + by * (s >= 2 * 3600)), table, "clock"


def dotted(table, rng):
    changed = on_clock(table, 8 * 3600 + 600 * rng.integers(6)).replace(":", ".", regex=True)
    label = str(rng.choice(["Time (h)", "Time", "Time (hh.mm)", "Clock time"]))
    return changed.rename(columns={"Clock time": label}), table, "hh:mm"


def zeros(table, rng):
    rows = rng.integers(1, 4) + np.arange(rng.integers(1, 3))
    changed = table.assign(**{CH4: table[CH4].mask(table.index.isin(rows), 0)})
    return changed, table.drop(index=rows), None


def further_sheet(table, rng):
    last = table["subject"] == table["subject"].max()
    if rng.random() < 0.5:
        return [table, pd.DataFrame({"Seen by": ["nurse"], "Room": [4]})], table, None
    return [table[~last], table[last][: rng.integers(3, 7)]], table, "Sheet1"


CHANGES = [
    *(harmless_column, marked_row, commented_row, unit_column, other_identifier, second_time),
    *(twelve_hours, summer_time, dotted, zeros, further_sheet),
]


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_read_rightly_or_refused_by_name(change, tmp_path):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        changed, right, name = change(clean(rng), rng)
        if isinstance(changed, list):
            with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
                for i, sheet in enumerate(changed):
                    sheet.to_excel(book, sheet_name=f"Sheet{i}", index=False)
        else:
            path = write(tmp_path / "a.csv", changed.to_csv(index=False))
        try:
            recordings = read_cohort([path])
        except bm.InputError as error:
            assert name and name in str(error), seed
            continue
        found = sorted(pair for r in recordings for pair in zip(*r.samples("ch4_ppm"), strict=True))
        assert len(recordings) == right["subject"].nunique(), seed
        np.testing.assert_allclose(found, readings(right), err_msg=str(seed))
        assert change is not harmless_column or not any(r.warnings for r in recordings), seed


def test_the_options_that_a_mark_in_doubt_names_settle_it():
    table = clean(np.random.default_rng(0)).query("subject == 'P0'")
    table["Remark"] = np.where(table.index == 2, "contaminated", "")
    for role, lost in (("exclude", 1), ("ignore", 0)):
        with pytest.raises(bm.InputError, match=f"'Remark': '{role}'"):
            bm.read(table)
        assert len(bm.read(table, columns={"Remark": role}).table) == len(table) - lost


def wide(labels):
    return pd.DataFrame([["A", 11, 12, 13, 14]], columns=["Patient", *labels])


@pytest.mark.parametrize(
    ("labels", "minutes"),
    [
        (["CH4_-15", "CH4_0", "CH4_30", "CH4_60"], [-15, 0, 30, 60]),
        (["CH4-0", "CH4-15", "CH4-30", "CH4-60"], [0, 15, 30, 60]),
        (["CH4--15", "CH4-0", "CH4-30", "CH4-60"], [-15, 0, 30, 60]),
        (["CH4 T-30", "CH4 T−15", "CH4 T0", "CH4 T+20"], [-30, -15, 0, 20]),
        (["CH4 minus 15", "CH4 pre-dose", "CH4 1h", "CH4 1h30"], [-15, 0, 60, 90]),
        (["Breath CH4 baseline", "CH4 0:20", "CH4 0:40", "CH4 1:00"], [0, 20, 40, 60]),
    ],
)
def test_the_minutes_of_a_wide_sheet(labels, minutes):
    assert (bm.read(wide(labels)).table.time_s / 60).tolist() == minutes


@pytest.mark.parametrize("times", [[-15, "Baseline", 20, 40], ["T-15", "T0", "T20", "T40"]])
def test_a_long_table_has_the_same_minutes(times):
    recording = bm.read(pd.DataFrame({TIME: times, CH4: [11, 12, 13, 14]}))
    assert (recording.table.time_s / 60).tolist() == [-15, 0, 20, 40]


@pytest.mark.parametrize("word", ["ln", "log10", "sqrt", "Δ", "delta", "fold", "imputed"])
def test_a_word_that_is_not_understood_is_refused_until_it_is_vouched_for(word):
    table = wide([f"{word} CH4 {20 * i} min (ppm)" for i in range(4)])
    with pytest.raises(bm.InputError, match="may change what it means") as raised:
        bm.read(table, units={"CH4": "ppm"})
    recording = bm.read(table, units={raised.value.args[0].values["key"]: "ppm"})
    assert recording.table.ch4_ppm.tolist() == [11, 12, 13, 14]


@pytest.mark.parametrize("last", ["CH4 40 min repeat", "CH4 final", "CH4 sample4b"])
def test_no_methane_of_a_wide_sheet_is_passed_over_unasked(last):
    labels = ["CH4 0 min", "CH4 20 min", "CH4 40 min"]
    with pytest.raises(bm.InputError, match=last):
        bm.read(wide([*labels, last]))
    assert len(bm.read(wide([*labels, last]), columns={last: "ignore"}).table) == 3
    for computed in ("CH4 peak", "CH4 rise by 90 min", "CH4 >10 ppm"):
        assert computed in said(bm.read(wide([*labels, computed])))["columns_passed_over"]["labels"]


def test_a_row_for_each_gas_has_its_words_too():
    rows = [["A", gas, x, x + 1, x + 2] for gas, x in (("CH4", 11), ("CH4 corrected", 14))]
    table = pd.DataFrame(rows, columns=["ID", "Gas", "0 min", "20 min", "40 min"])
    assert bm.read(table).table.ch4_ppm.tolist() == [11, 12, 13]
    with pytest.raises(bm.InputError, match="'ln CH4' has 'ln'"):
        bm.read(table[:1].assign(Gas="ln CH4"))


@pytest.mark.parametrize(
    "text",
    [
        "ID,CH4 0 min,CH4 20 min,CH4 40 min\n,ppb,ppb,ppb\nA,400,450,480\n",
        "ID,Gas,0 min,20 min,40 min\nA,CH4 (ppb),400,450,480\nA,H2 (ppm),3,4,5\n",
    ],
)
def test_a_wide_sheets_unit_counts_wherever_it_stands(text, tmp_path):
    table = bm.read(write(tmp_path / "a.csv", text)).table
    assert table.ch4_ppm.tolist() == pytest.approx([0.4, 0.45, 0.48])


def test_a_time_that_is_centred_above_its_gases_is_refused(tmp_path):
    text = "ID,,0 min,,,20 min,,,40 min,\n," + "CH4,H2,CO2," * 3 + "\nA" + ",11,4,5.1" * 3
    with pytest.raises(bm.InputError, match="its time is unclear"):
        bm.read(write(tmp_path / "a.csv", text))


def test_who_the_patients_of_a_wide_sheet_are():
    table = pd.concat([wide([f"CH4 {20 * i} min" for i in range(4)])] * 3)
    for label, names, kept in (
        ("Patient", ["Anna", "Max", "Ute"], ["Anna", "Max", "Ute"]),
        ("Patient", ["Anna", "#B", "Mean"], ["Anna"]),
        ("Kennung", ["X1", "X2", "X3"], ["X1", "X2", "X3"]),
    ):
        found = read_cohort([table.assign(Patient=names).rename(columns={"Patient": label})])
        assert [r.subject for r in found] == kept


def test_any_column_that_parts_tests_hours_apart_is_named():
    table = pd.DataFrame({"Wer": [*"AAABBB"], TIME: [0, 20, 40, 165, 185, 205], CH4: 12})
    with pytest.raises(bm.InputError, match="'Wer' parts the rows"):
        bm.read(table)


def test_a_blank_visit_merges_no_rows():
    labels = [f"CH4 {20 * i} min" for i in range(4)]
    recordings = read_cohort(pd.concat([wide(labels), wide(labels[::-1])]).assign(Visit=""))
    assert [(r.visit, len(r.table)) for r in recordings] == [("1", 4), ("2", 4)]


@pytest.mark.parametrize(
    "label", ["CH4GramsPerDay", "CH4_g_d", "CH4 flux", "CH4_ml_min", "ln CH4 (ppm)", "√CH4 (ppm)"]
)
def test_a_flux_or_a_logarithm_is_no_concentration(label):
    table = pd.DataFrame({TIME: [0, 30, 60], label: [31, 35, 40]})
    with pytest.raises(bm.InputError, match="does not fit ch4_ppm"):
        bm.read(table, columns={label: "ch4_ppm"})


@pytest.mark.parametrize("minutes", [[0, 20, 40, 6, 80, 100], [0, 20, 400, 60, 80, 100]])
def test_a_slip_in_one_time_is_not_sorted_away(minutes):
    with pytest.raises(bm.InputError, match="goes back"):
        bm.read(pd.DataFrame({TIME: minutes, CH4: [11, 12, 13, 14, 15, 16]}))


def test_a_second_table_of_methane_is_refused(tmp_path):
    short, long = "Time (min),Methane (ppm)\n0,9\n20,8\n40,9\n", ride().to_csv(index=False)
    for text in (f"{short}\n{long}", f"{long}\n{short}"):
        with pytest.raises(bm.InputError, match="another table"):
            bm.read(write(tmp_path / "a.csv", text))


@pytest.mark.parametrize("label", ["time_s", "Zeit (s)"])
def test_tables_side_by_side_keep_their_own_times(label, tmp_path):
    gas, cart = ride(step_s=10).iloc[:, :2], ride(step_s=15).iloc[:, [0, 2]]
    both = pd.concat([gas.assign(**{"": ""}), cart.rename(columns={"time_s": label})], axis=1)
    with pytest.raises(bm.InputError, match="different times in columns 1 and 4"):
        bm.read(write(tmp_path / "a.csv", both.to_csv(index=False)))


@pytest.mark.parametrize("shared_rows", [0, 3])
def test_consecutive_logs_are_joined_to_a_cart_without_a_clock(shared_rows):
    table = ride()
    gas = table[["ch4_ppm"]].assign(Time=[clock(36_000 + t) for t in table["time_s"]])
    recording = bm.read(gas[90:], gas[: 90 + shared_rows], table.drop(columns="ch4_ppm"))
    np.testing.assert_allclose(recording.samples("ch4_ppm"), table.iloc[:, :2].T)


def test_a_stuck_analyser_gives_no_readings():
    table = ride().round(2)
    stuck = table.assign(ch4_ppm=table["ch4_ppm"].mask(table.index >= 50, 20.37))
    recording = bm.read(stuck)
    assert len(recording.samples("ch4_ppm")[0]) == 50 and "analyser_stuck" in said(recording)
    table["alveolar_ventilation_l_min"] *= np.random.default_rng(0).normal(1, 0.05, len(table))
    for value in (20.37, 20):
        with pytest.raises(bm.InputError, match=f"exactly {value} in all"):
            bm.read(table.assign(ch4_ppm=value))
    assert bm.read(table.assign(ch4_ppm=2)).has("ch4_ppm")
    for seed in range(10):
        assert not bm.read(ride(seed, noise=0.02).round({"ch4_ppm": 0})).warnings


def test_a_zero_that_means_not_measured():
    table = ride().assign(ambient_ppm=2.1, vo2_l_min=0.4)
    table.loc[[7, 40, 41], ["ch4_ppm", "ambient_ppm", "vo2_l_min"]] = 0
    assert (bm.read(table).table.min()[["ch4_ppm", "ambient_ppm", "vo2_l_min"]] > 0).all()
    test = pd.DataFrame({TIME: [0, 20, 40], CH4: [20, 22, 21], "CO2 (%)": [5.1, 0, 5.3]})
    assert bm.read(test).samples("co2_percent")[1].tolist() == [5.1, 5.3]


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("id," + ",".join(f"x{i}" for i in range(20_005)) + "\n1,2\n", "20,006 columns"),
        ("time_s,ch4_ppm " + "a " * 2_000_000 + "\n1,2\n", "characters in one line"),
    ],
    ids=["columns", "line"],
)
def test_limits_are_checked_before_any_label_is_read(text, limit, tmp_path, monkeypatch):
    monkeypatch.setattr("bayesmethane.recordings.columns.sample_labels._sample", None)
    with pytest.raises(bm.InputError, match=limit):
        bm.read(write(tmp_path / "a.csv", text))
