from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
import xlwt
from numpy.testing import assert_allclose, assert_array_equal
from odf import opendocument, table
from openpyxl.chart import BarChart

from proofmass import DataError
from proofmass.plugin.registry import Registry
from proofmass.runner.batch.manifest import read_manifest
from proofmass.testing import check_reader
from proofmass_plugins.readers.containers import unpacking

X = np.random.default_rng(0).normal(size=30).round(14)
ROWS = [[n / 100, x, 1.234] for n, x in enumerate(X.tolist())]
TABLE = [["time (s)", "x (g)", "y (g)"], *ROWS]
NOTES = [["Sensor", "A12"], ["Temperature", 23.5], [1, "Mount the board"], [2, "Wait"]]
every_kind = pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])


def xlsx(path, sheets, change=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(path)
    return path


def xls(path, sheets):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm:ss.000")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for r, c, cell in ((r, c, x) for r, row in enumerate(rows) for c, x in enumerate(row)):
            if isinstance(cell, datetime):
                sheet.write(r, c, (cell - datetime(1899, 12, 30)) / timedelta(days=1), dated)
            elif cell is not None:
                sheet.write(r, c, cell)
    book.save(path)
    return path


def ods_cell(cell):
    if isinstance(cell, datetime):
        return table.TableCell(valuetype="date", datevalue=cell.isoformat())
    if isinstance(cell, str):
        return table.TableCell(valuetype="string", stringvalue=cell)
    if isinstance(cell, dict | None):
        return table.TableCell(**cell or {})
    return table.TableCell(valuetype="float", value=repr(cell))


def ods(path, sheets, repeats=1):
    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for row in rows:
            sheet.addElement(line := table.TableRow(numberrowsrepeated=repeats))
            for cell in row or [None]:
                line.addElement(ods_cell(cell))
    book.save(path)
    return path


@pytest.fixture
def book(tmp_path):
    def write(sheets, suffix="xlsx", **more):
        sheets = sheets if isinstance(sheets, dict) else {"Run": sheets}
        writer = {"xlsx": xlsx, "xls": xls, "ods": ods}[suffix]
        return writer(tmp_path / f"book.{suffix}", sheets, **more)

    return write


@every_kind
def test_a_table_under_a_title_keeps_every_digit(read, book, suffix, copies):
    rows = [[], ["Bench test"], [], ["time", "x", "y"], ["s", "g", "g"], *ROWS]
    outcome = read(book({"About": NOTES, "Run": [[None, *row] for row in rows]}, suffix))
    (recording,) = outcome.value
    assert_array_equal(recording.array(["x", "y"]), np.array(ROWS)[:, 1:])
    assert (recording.rate, recording.channel("x").unit) == (pytest.approx(100), "g")
    assert (recording.metadata["group"], outcome.warnings, copies()) == ("Run", {}, [])
    assert recording.metadata["properties"]["passed over"] == "About"


@every_kind
def test_dates_keep_their_milliseconds_across_midnight(read, book, suffix):
    first = datetime(2024, 3, 14, 23, 59, 59, 965000)
    rows = [[first + timedelta(milliseconds=7 * n), x] for n, x in enumerate(X.tolist())]
    outcome = read(book([["time", "x"], *rows], suffix))
    assert_allclose(outcome.value[0].time(), 0.007 * np.arange(30), atol=1e-9)
    assert (outcome.value[0].timebase.start, outcome.warnings) == ("2024-03-14T23:59:59.965", {})


@pytest.mark.parametrize(
    ("suffix", "cell"),
    [
        ("xlsx", lambda n: time(10, 20, 30, 20_000 * n)),
        ("xlsx", lambda n: timedelta(hours=24, seconds=0.02 * (n - 9))),
        ("ods", lambda n: {"valuetype": "time", "timevalue": f"PT30H00M{0.02 * n:05.2f}S"}),
    ],
)
def test_time_cells_give_the_rate(read, book, suffix, cell):
    rows = [[cell(n), x] for n, x in enumerate(X.tolist())]
    assert read(book([["time", "x"], *rows], suffix)).value[0].even_rate() == pytest.approx(50)


@pytest.mark.parametrize("decimal", [None, "comma"])
def test_text_with_a_decimal_comma_stands_beside_true_numbers(read, book, decimal):
    rows = [["0,5", "9,807", 1.234], [1.125, "9,811", 2.345], ["-0,25", 9.803, 3.456]]
    outcome = read(book([["x", "y", "z"], *rows]), decimal=decimal)
    expected = [[0.5, 9.807, 1.234], [1.125, 9.811, 2.345], [-0.25, 9.803, 3.456]]
    assert (outcome.value[0].array(["x", "y", "z"]).tolist(), outcome.warnings) == (expected, {})


def test_cells_without_a_value_are_missing_samples_and_are_named(read, book):
    rows = [list(row) for row in TABLE]
    rows[5][1], rows[9][2] = "#DIV/0!", "=B9*2"
    outcome = read(book([[], *rows]))
    assert np.argwhere(np.isnan(outcome.value[0].array(["x", "y"]))).tolist() == [[4, 0], [8, 1]]
    for words in ("book.xlsx (Run)", "'#DIV/0!' in line 7", "C11"):
        assert words in outcome.warnings["cells_unreadable"]


@every_kind
def test_a_gap_in_a_single_column_keeps_its_place(read, book, suffix):
    column = [["x"], [0.5], [1.5], [None], [3.5], [4.5]]
    assert_array_equal(read(book(column, suffix)).value[0]["x"], [0.5, 1.5, np.nan, 3.5, 4.5])


def test_merged_headings_and_labels(read, book):
    rows = [["pose", "acc (g)", None, "gyro (deg/s)"], [None, "x", "y", "x", "y"]]
    rows += [[label, 0.5, 1.5, 2.5, 3.5] for label in ("up", None, "down", None)]

    def merge(book):
        for cells in ("A1:A2", "B1:C1", "D1:E1", "A3:A4", "A5:A6"):
            book["Run"].merge_cells(cells)

    (recording,) = read(book(rows, change=merge)).value
    assert recording.names == ["pose", "acc x", "acc y", "gyro x", "gyro y"]
    assert [channel.unit for channel in recording.channels[1:]] == ["g", "g", "deg/s", "deg/s"]
    assert recording["pose"].tolist() == ["up", "up", "down", "down"]


def test_lines_of_text_in_one_column_are_split(read, book):
    (recording,) = read(book([[";".join(map(str, row))] for row in TABLE])).value
    assert_array_equal(recording["x"], X)


def test_each_table_is_a_group_and_other_sheets_are_passed_over(read, book):
    def more(book):
        book.create_chartsheet("Plot").add_chart(BarChart())
        book["Old"].sheet_state = "hidden"

    means = [["what", "x", "y", "z"], ["mean", 1, 2, 3], ["std", 4, 5, 6]]
    sheets = {"A": TABLE, "Blank": [], "Old": TABLE, "B": TABLE[:9], "Means": means}
    path = book(sheets, change=more)
    outcome = read(path)
    assert [recording.name for recording in outcome.value] == ["book.xlsx (A)", "book.xlsx (B)"]
    assert "book.xlsx (Means)" in outcome.warnings["file_skipped"]
    counts = [read(path, group=name).value[0].samples for name in ("b", "Old", "Means")]
    assert counts == [8, 30, 2]
    with pytest.raises(DataError, match="its groups are 'A', 'Blank'"):
        read(path, group="C")


def test_a_workbook_of_notes_is_left_out_of_a_folder(read, book, tmp_path):
    book(NOTES)
    (tmp_path / "a.csv").write_text("x\n1\n")
    outcome = read(tmp_path)
    assert [recording.name for recording in outcome.value] == ["a.csv"]
    assert "book.xlsx" in outcome.warnings["file_skipped"]


def test_an_error_names_the_sheet_and_leaves_no_copy(read, book, copies):
    path = book({"A": TABLE, "B": [*TABLE, ["a", "b", "c"], *ROWS]})
    with pytest.raises(DataError, match=r"(?s)book.xlsx \(B\) holds a second.*line 32.*group"):
        read(path)
    assert copies() == []


def test_a_manifest_may_be_a_workbook(book):
    rows = [["dataset", "serial", "date", "rate"], ["a", "0123", datetime(2024, 3, 14), 100]]
    manifest = read_manifest(book({"Cover": [["May's runs"]], "List": rows}), Registry())
    values = {name: setting.value for name, setting in manifest.rows["a"].items()}
    assert (values["serial"], values["date"], str(values["rate"])) == ("0123", "2024-03-14", "100")


def test_a_vast_range_is_refused_before_it_is_loaded(read, book):
    stray = book(TABLE, change=lambda book: book["Run"].cell(1_000_000, 90, 1))
    wide = {"valuetype": "float", "value": 1, "numbercolumnsrepeated": 90}
    for path in (stray, book([[wide]], "ods", repeats=1_000_000)):
        with pytest.raises(DataError, match=r"(?s)limit of 20,000,000 cells.*as CSV"):
            read(path)


def test_the_limit_on_unpacked_size_holds_for_a_workbook(read, book, monkeypatch):
    monkeypatch.setattr(unpacking, "MOST_UNPACKED", 10_000)
    with pytest.raises(DataError, match=r"(?s)limit of 0.01 MB.*as CSV"):
        read(book(TABLE))


@every_kind
def test_the_contract(book, suffix):
    check_reader(book(TABLE, suffix), "workbook")
