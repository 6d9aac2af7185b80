"""Every kind of workbook is read alike, and guarded alike. All readings are simulated."""

import datetime as dt
import struct

import pytest
from exports import excel_xml, write
from spreadsheets import KINDS, Shown, pack, unpack, workbook

import bayesmethane as bm
from bayesmethane.recordings import limits
from bayesmethane.recordings.formats import workbooks

ROWS = [["Time (s)", "CH4 (ppm)"], *([10 * i, 20.5 + i] for i in range(6))]
PPM = [row[1] for row in ROWS[1:]]


@pytest.fixture(params=KINDS)
def path(request, tmp_path):
    return tmp_path / f"a.{request.param}"


@pytest.fixture
def library_unused(monkeypatch):
    """The refusal must come before the library is given the file."""
    calls = []
    spy = type("Spy", (), {"from_filelike": calls.append})
    monkeypatch.setattr(workbooks, "CalamineWorkbook", spy)
    yield
    assert not calls


def timed(times):
    return [["Time", "CH4 (ppm)"], *zip(times, PPM, strict=True)]


def test_a_table_away_from_the_corner(path):
    rows = [[], [None, "Title"], [], *([None, *row] for row in ROWS)]
    table = bm.read(workbook(path, rows, extra=[(300, 40, "note")])).table
    assert table.to_numpy().tolist() == ROWS[1:]


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize("start", [dt.timedelta(0), dt.datetime(2025, 2, 1, 12)])
def test_times_past_a_day(path, start, from_1904):
    seconds = [0, 43_205, 86_400, 86_410, 129_601, 180_000]
    rows = timed(start + dt.timedelta(seconds=s) for s in seconds)
    assert bm.read(workbook(path, rows, from_1904=from_1904)).table.time_s.tolist() == seconds


def test_negative_times(path):
    seconds = [-100, -10, 0, 10, 65, 200]
    rows = timed(dt.timedelta(seconds=s) for s in seconds)
    assert bm.read(workbook(path, rows, from_1904=True)).table.time_s.tolist() == seconds


@pytest.mark.parametrize("kind", ["xlsx", "xls", "xlsb"])
def test_a_negative_time_of_day_is_no_time_before_midnight(tmp_path, kind):
    seconds = [-900, -60, 0, 10, 65, 200]
    rows = timed(Shown(s / 86_400, "h:mm:ss") for s in seconds)
    assert bm.read(workbook(tmp_path / f"a.{kind}", rows)).table.time_s.tolist() == seconds


def test_hidden_rows_are_read_and_named(path):
    recording = bm.read(workbook(path, ROWS, hidden=[2, 3]))
    assert recording.table.ch4_ppm.tolist() == PPM
    assert [(x.code, x.values["rows"]) for x in recording.warnings] == [("rows_hidden", [3, 4])]


@pytest.mark.parametrize("columns", [[0], [1], [0, 1]])
def test_what_is_struck_through_is_left_out(path, columns):
    struck = [(3, j, Shown(ROWS[3][j], "General", struck=True)) for j in columns]
    recording = bm.read(workbook(path, ROWS, extra=struck))
    assert recording.table.ch4_ppm.tolist() == PPM[:2] + PPM[3:]
    assert [(x.code, x.values["rows"]) for x in recording.warnings] == [("cells_struck", [4])]


def test_a_formula_that_was_never_calculated_matters_only_where_it_is_read(tmp_path):
    path = tmp_path / "a.xlsx"
    others = [(7, 0, "Mean"), (7, 1, "=AVERAGE(B2:B7)"), (0, 2, "twice"), (1, 2, "=2*B2")]
    assert bm.read(workbook(path, ROWS, extra=others)).table.ch4_ppm.tolist() == PPM
    for column in (0, 1):
        with pytest.raises(bm.InputError, match=r"row 4.*formula"):
            bm.read(workbook(path, ROWS, extra=[(3, column, "=10+10")]))


@pytest.mark.parametrize(
    ("label", "cell", "column", "value"),
    [
        ("CO2 (%)", Shown(0.051), "co2_percent", 5.1),
        ("CO2 (%)", Shown(0.051, "0.00%"), "co2_percent", 5.1),
        ("CO2 (%)", Shown(5.1, '0.0"%"'), "co2_percent", 5.1),
        ("CO2 (%)", 0.051, "co2_percent", 0.051),
        ("CO2 (fraction)", Shown(0.051), "co2_percent", 5.1),
        ("CH4", Shown(0.000021, "0.0000%"), "ch4_ppm", 21),
    ],
)
def test_a_cell_is_read_as_it_is_shown(path, label, cell, column, value):
    table = bm.read(workbook(path, [[], ["time_s", label], [0, cell], [5, cell]])).table
    assert table[column].tolist() == pytest.approx([value] * 2)


def test_a_column_partly_in_per_cent_needs_a_unit(path):
    workbook(path, [["time_s", "CO2"], [0, Shown(0.051)], [5, 5.2]])
    with pytest.raises(bm.InputError, match=r"row 2.*formatted as per cent"):
        bm.read(path)
    assert bm.read(path, units={"CO2": "%"}).table.co2_percent.tolist() == pytest.approx([5.1, 5.2])


def test_a_merged_input_holds_for_its_rows_but_a_merged_reading_counts_once(path):
    rows = [["time_s", "ch4_ppm", "VA"], [0, 20.5, 6.5], [10], [20, 21.5], [30, 9.5, 31], [40, 8.5]]
    rows[2] += [None, None, "note"]
    recording = bm.read(workbook(path, rows, merged=[(1, 3, 2), (4, 5, 2), (1, 2, 1)]))
    assert recording.table.alveolar_ventilation_l_min.tolist() == [6.5, 6.5, 6.5, 31, 31]
    assert recording.samples("ch4_ppm")[0].tolist() == [0, 20, 30, 40]


def test_excel_2003_xml_has_merged_and_per_cent_cells_too(tmp_path):
    text = excel_xml([["time_s", "VA", "CO2 (%)"], [0, 6.5, 0.051], [5, None, 0.052]])
    style = '<Styles><Style ss:ID="p"><NumberFormat ss:Format="Percent"/></Style></Styles>'
    text = text.replace("<Worksheet", style + "<Worksheet").replace('"3">', '"3" ss:StyleID="p">')
    text = text.replace('"2"><Data ss:Type="Number"', '"2" ss:MergeDown="1"><Data ss:Type="Number"')
    table = bm.read(write(tmp_path / "a.xml", text)).table
    assert table.alveolar_ventilation_l_min.tolist() == [6.5, 6.5]
    assert table.co2_percent.tolist() == pytest.approx([5.1, 5.2])


@pytest.mark.usefixtures("library_unused")
def test_a_stray_cell_is_refused_with_its_place(path):
    with pytest.raises(bm.InputError, match=r"stray cells.*row 60,001 and column 251"):
        bm.read(workbook(path, ROWS, extra=[(60_000, 250, "x")]))


@pytest.mark.usefixtures("library_unused")
@pytest.mark.parametrize(("limit", "found"), [("CELLS", "14 cells"), ("ROWS", "7 rows")])
def test_the_limits_hold(path, monkeypatch, limit, found):
    monkeypatch.setattr(limits, limit, 6)
    with pytest.raises(bm.InputError, match=f"{found}, above the limit of 6"):
        bm.read(workbook(path, ROWS))


@pytest.mark.usefixtures("library_unused")
def test_a_workbook_that_is_cut_short_is_refused(path):
    path.write_bytes(workbook(path, ROWS).read_bytes()[:-600])
    with pytest.raises(bm.InputError, match="cannot be read as a workbook"):
        bm.read(path)


@pytest.mark.usefixtures("library_unused")
def test_repeated_cells_are_counted(tmp_path):
    parts = unpack(path := workbook(tmp_path / "a.ods", ROWS))
    row = b'<table:table-row table:number-rows-repeated="90000">'
    row += b'<table:table-cell table:number-columns-repeated="900" '
    parts["content.xml"] = parts["content.xml"].replace(
        b"<table:table-row><table:table-cell ", row, 1
    )
    pack(path, parts)
    with pytest.raises(bm.InputError, match="cells, above the limit of 25,000,000"):
        bm.read(path)


@pytest.mark.usefixtures("library_unused")
def test_a_loop_of_sectors_is_not_followed(tmp_path):
    content = bytearray((path := workbook(tmp_path / "a.xls", ROWS)).read_bytes())
    (table,) = struct.unpack_from("<I", content, 76)
    struct.pack_into("<I", content, 512 * (table + 1) + 4, 0)  # the second leads to the first
    path.write_bytes(content)
    with pytest.raises(bm.InputError, match="cannot be read as a workbook"):
        bm.read(path)


def test_one_spill_error_costs_only_its_cell(tmp_path):
    parts = unpack(path := workbook(tmp_path / "a.xlsx", ROWS, extra=[(2, 1, "#N/A")]))
    sheet = "xl/worksheets/sheet1.xml"
    assert b't="e"><v>#N/A<' in parts[sheet]
    pack(path, parts | {sheet: parts[sheet].replace(b"#N/A", b"#SPILL!")})
    assert bm.read(path).table.ch4_ppm.tolist() == PPM[:1] + PPM[2:]
