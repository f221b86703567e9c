import gzip
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from proofmass import DataError, UsageError
from proofmass.plugin.registry import Registry
from proofmass.runner.inputs import find_data
from proofmass.runner.state import lone_context

NAN = np.nan
CLEAN = "time (s),x (m/s^2),y (°C)\n0,1.5,-2\n0.5,2.25,-3.5\n1,3,4e-3\n"
ROWS = CLEAN.partition("\n")[2]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
LONG = "time (s),x,y\n" + "".join(f"{n / 10:.1f},{n}.25,{2 * n}.125\n" for n in range(100))
FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    **{
        code: CLEAN.encode(code)
        for code in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mixed ends": CLEAN.replace("\n", "\r\n", 1).replace("5\n", "5\r"),
    "no last end": CLEAN.strip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of utf-16": gzip.compress(GERMAN.encode("utf-16")),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": "  " + CLEAN.replace(",", "   "),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "sep line": "sep=;\n" + GERMAN,
    "space after": CLEAN.replace(",", ", "),
    "title": "Run 7, second try\n\n" + CLEAN,
    "padded title": "Run 7,,\n,,\n" + CLEAN,
    "settings": "Operator,Ann\nGain,10\nRange,2\nAxes,3\nRun,4\n" + CLEAN,
    "group row": "Clock,Sensor,\n" + CLEAN,
    "blank first lines": "\n\n  \n" + CLEAN,
    "empty rows": CLEAN.replace("-2\n", "-2\n\n,,\n") + ",,\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators on rows": CLEAN.partition("\n")[0] + "\n" + ROWS.replace("\n", ",\n"),
    "stray spaces": CLEAN.replace("x (", "  x  ( ").replace("\n", "  \n"),
    "capitals": CLEAN.upper(),
    "units row": "time,x,y\ns,m/s^2,°C\n" + ROWS,
    "bracketed units row": "time x y\n[s] [m s^-2] [degC]\n" + ROWS.replace(",", " "),
    "square brackets": "time [s],x [m s^-2],y [deg C]\n" + ROWS,
    "superscripts": "t / s,x m/s²,y in °C\n" + ROWS,
    "suffix": CLEAN.replace("time (s)", "time_s"),
    "names after hash": "# logged today\n#" + CLEAN,
    "names in a comment": "% Columns: time(s) x(m/s^2) y(degC)\n%\n" + ROWS.replace(",", " "),
    "comments": "// made by hand\n" + CLEAN.replace("-2\n", "-2\n# knock, 1,2\n") + "# end\n",
    "minus sign": CLEAN.replace("-", "−"),
    "fortran": CLEAN.replace("4e-3", "4D-3"),
    "dos end": CLEAN + "\x1a",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_reads_as_the_clean_file(read, form):
    outcome = read(FORMS[form])
    (recording,) = outcome.value
    described = [(c.name.lower(), c.unit, c.position) for c in recording.channels]
    assert described == [("x", "m/s^2", 2), ("y", "degC", 3)]
    assert_array_equal(recording.array(["x", "y"]), [[1.5, -2], [2.25, -3.5], [3, 0.004]])
    assert (recording.rate, outcome.warnings) == (2, {})


def table(outcome):
    (recording,) = outcome.value
    return {name: values.tolist() for name, values in recording.read().items()}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 2\n3 4\n", {"column 1": [1, 3], "column 2": [2, 4]}),
        ("1,2,3\n", {"column 1": [1], "column 2": [2], "column 3": [3]}),
        ("x\n1,5\n2,5\n", {"x": [1.5, 2.5]}),
        ("x,y\n1,5\n2,5\n", {"x": [1, 2], "y": [5, 5]}),
        ("1,05\n2,5\n", {"column 1": [1.05, 2.5]}),
        ("# made by hand\n1 2 3\n", {"column 1": [1], "column 2": [2], "column 3": [3]}),
        ("pose,x\nx up,1\nx down,-1\n", {"pose": ["x up", "x down"], "x": [1, -1]}),
        ("Gain,5\nRun,2\npose,x\nup,1\ndown,-1\n", {"pose": ["up", "down"], "x": [1, -1]}),
        ("up,1\ndown,-1\n", {"column 1": ["up", "down"], "column 2": [1, -1]}),
        ("pose x\nup 1,5\ndown -1,5\n", {"pose": ["up", "down"], "x": [1.5, -1.5]}),
        ('x,note\n1,"a, ""b""\nc"\n2,d\n', {"x": [1, 2], "note": ['a, "b"\nc', "d"]}),
        ('x,note\n1,"a\n2,b\n3,5" bolt\n', {"x": [1, 2, 3], "note": ['"a', "b", '5" bolt']}),
        (
            "x,y,comment\n1,2\n3,4,hit\n5,6\n",
            {"x": [1, 3, 5], "y": [2, 4, 6], "comment": ["", "hit", ""]},
        ),
        ("pose,x\n'+x,1\n'0123,2\n", {"pose": ["+x", "0123"], "x": [1, 2]}),
        (",x\n0,5\n1,6\n", {"index": [0, 1], "x": [5, 6]}),
        ("#,x\n1,5\n2,6\n", {"#": [1, 2], "x": [5, 6]}),
        ("x (V),x (g)\n1,2\n", {"x (column 1)": [1], "x (column 2)": [2]}),
        ("a (left),u(x),b[0]\n1,2,3\n", {"a (left)": [1], "u(x)": [2], "b[0]": [3]}),
        ("x;y\n1.234,5;1\n2;1\xa0000,5\n", {"x": [1234.5, 2], "y": [1, 1000.5]}),
        ("x;y\n1,234;2,500\n", {"x": [1.234], "y": [2.5]}),
        ("x;y\n1.234;2.500\n", {"x": [1.234], "y": [2.5]}),
        ("x;y\n0.001;1,5\n1.234;2,5\n", {"x": [0.001, 1.234], "y": [1.5, 2.5]}),
        ("T,bias\n20,1\n30,2\n", {"T": [20, 30], "bias": [1, 2]}),
        ("file,pose\na.csv,+x\n", {"file": ["a.csv"], "pose": ["+x"]}),
        ("pose,x\n,-\nup,1\n", {"pose": ["up"], "x": [1]}),
        ("pose,x\na\u0308\xa0b,1\n", {"pose": ["ä b"], "x": [1]}),
        ("n,1,2\n0.5,7,8\n", {"n": [0.5], "1": [7], "2": [8]}),
        ("Left,Right\nV1,V2\n1.5,2\n", {"V1": [1.5], "V2": [2]}),
        ("x (A1),x (A2)\n1.5,2\n", {"x (A1)": [1.5], "x (A2)": [2]}),
        ("z,y,x\n3,2,1\n", {"z": [3], "y": [2], "x": [1]}),
    ],
)
def test_small_tables(read, text, expected):
    outcome = read(text)
    assert (table(outcome), outcome.warnings) == (expected, {})


@pytest.mark.parametrize(
    ("text", "option", "settled", "expected"),
    [
        ("1,5\n2,5\n", "decimal", "comma", {"column 1": [1.5, 2.5]}),
        ("1,5\n2,5\n", "delimiter", ",", {"column 1": [1, 2], "column 2": [5, 5]}),
        ("x\ty\n1,234\t5\n", "decimal", "point", {"x": [1234], "y": [5]}),
        ("x\ty\n1,234\t5\n", "decimal", "comma", {"x": [1.234], "y": [5]}),
        ("x,y,z\n1,2\n3,4\n", "names", ["x", "z (V)"], {"x": [1, 3], "z": [2, 4]}),
        ("x,y\n1,2,3\n", "names", ["a", "b", "c"], {"a": [1], "b": [2], "c": [3]}),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, text, option, settled, expected):
    with pytest.raises(DataError, match=f"--set step.{option}="):
        read(text)
    assert table(read(text, **{option: settled})) == expected


def test_another_code_page_is_doubted_and_can_be_stated(read):
    content = "ускорение,x\n1,2\n".encode("cp1251")
    assert "is not UTF-8" in read(content).warnings["encoding_assumed"]
    assert read(content, encoding="cp1251").value[0].names[0] == "ускорение"
    with pytest.raises(UsageError, match="not a known encoding"):
        read(content, encoding="rot13")


def test_units_are_told_by_what_is_measured(read):
    (recording,) = read("Acc X (G),Mag X (G),Temp (C),v (MV),r (1),n (-)\n1,2,3,4,5,6\n").value
    assert [c.unit for c in recording.channels] == ["g", "gauss", "degC", "mV", "1", None]
    assert recording.find("acc x (g)").name == "Acc X"


@pytest.mark.parametrize(
    ("old", "new", "code", "lost"),
    [
        ("5.0,50.25,100.125", "5.0,ERR,100.125", "cells_unreadable", 0),
        ("5.0,50.25,100.125", "5.0,50.25100.125", "rows_damaged", 1),
        ("5.0,50.25,100.125", "5.0,50.2,5,100.125", "rows_damaged", 1),
        ("5.0,50.25,100.125", "5.0,#DIV/0!,100.125", "cells_unreadable", 0),
        ("5.0,50.25,100.125", "buffer overflow", "rows_skipped", 1),
        ("5.0,50.25,100.125", ",50.25,100.125", "rows_skipped", 1),
    ],
)
def test_a_faulty_row_is_named_and_shifts_nothing(read, any_size, old, new, code, lost):
    outcome = read(LONG.replace(old, new))
    (recording,) = outcome.value
    assert "line 52" in outcome.warnings[code] or "without a time" in outcome.warnings[code]
    kept = np.delete(np.arange(100), [50] * lost)
    assert_array_equal(recording.time(), kept / 10)
    assert_array_equal(recording["y"], 2 * kept + 0.125)
    assert_array_equal(recording["x"], np.where(kept == 50, NAN, kept + 0.25))


@pytest.mark.parametrize("cut", range(2, 18))
def test_a_cut_file_keeps_its_whole_rows(read, any_size, cut):
    outcome = read(LONG[:-cut])
    assert_array_equal(outcome.value[0]["y"], 2 * np.arange(99) + 0.125)
    assert "line 101" in outcome.warnings["cut_off"]


@pytest.mark.parametrize(
    "content",
    [LONG[:-9].encode() + bytes(3 << 20), gzip.compress(LONG.encode())[:-40]],
    ids=["zeros", "gzip"],
)
def test_other_cuts(read, content):
    outcome = read(content)
    values = outcome.value[0]["y"]
    assert len(values) > 80
    assert_array_equal(values, 2 * np.arange(len(values)) + 0.125)
    assert "cut_off" in outcome.warnings


def test_a_last_number_that_may_be_cut_is_kept_with_a_warning(read):
    text = "x,y\n1,5\n" + "1,1234\n" * 40
    assert not read(text[:-1]).warnings
    outcome = read(text[:-3])
    assert (outcome.value[0]["y"][-1], list(outcome.warnings)) == (12, ["cut_off"])


def test_a_faulty_first_row_is_not_taken_for_the_names(read):
    outcome = read(LONG.replace("0.0,0.25,", "0.0,ERR,"))
    assert (outcome.value[0].names, outcome.value[0].samples) == (["x", "y"], 100)
    assert re.search(r"line 2\b", outcome.warnings["cells_unreadable"])


def test_a_faulty_first_row_is_not_taken_for_numbered_names(read):
    outcome = read("x,n\nabout 2,0\n3,1\n4,2\n")
    assert (outcome.value[0].names, list(outcome.warnings)) == (["x", "n"], ["cells_unreadable"])


def test_a_log_that_starts_within_a_line(read):
    outcome = read("34 7\n" + "11 12 13\n" * 20)
    assert_array_equal(outcome.value[0]["1"][-20:], 11)
    assert np.nanmean(outcome.value[0]["1"]) == 11
    assert re.search(r"line 1\b", " ".join(outcome.warnings.values()))


def test_totals_are_no_sample(read):
    outcome = read("pose,x\nup,1\ndown,2\nTotal,3\n")
    assert (table(outcome)["x"], list(outcome.warnings)) == ([1, 2], ["rows_skipped"])


def test_a_row_that_is_commented_out_is_left_out(read):
    outcome = read("pose,x\nup,1\n#down,2\nleft,3\n")
    assert (table(outcome)["x"], list(outcome.warnings)) == ([1, 3], ["rows_skipped"])


def test_an_appended_run_is_read_on_unless_its_columns_differ(read, any_size):
    outcome = read(LONG + LONG)
    assert outcome.value[0].samples == 200
    assert outcome.value[0].timebase.uneven == "1 restart"
    assert "line 102" in outcome.warnings["header_repeated"]
    with pytest.raises(DataError, match="second table"):
        read(LONG + LONG.replace("x,y", "y,x"))


def test_a_column_that_turns_to_text_late_keeps_its_labels(read, any_size):
    outcome = read("x,label\n" + "1.5,\n" * 20_000 + "2.5,up\n")
    assert outcome.value[0]["label"][-2:].tolist() == ["", "up"]


def test_a_late_decimal_comma_is_not_missed(read):
    assert read("x;y\n" + "0;0\n" * 20_000 + "1,5;2\n").value[0]["x"][-1] == 1.5


def test_numbers_with_units_are_not_used_as_numbers(read):
    text = "n,x\n1,1.5 V\n2,998.0 mV\n"
    assert "1.5 V" in read(text).warnings["column_is_text"]
    with pytest.raises(DataError, match="holds text"):
        read(text, channels="x")


@pytest.mark.parametrize(
    ("line", "rate"),
    [
        ("// Sample rate: 50.0Hz", 50),
        ("Sampling frequency (kHz),2", 2000),
        ("# fs = 102,4 Hz", 102.4),
        ("# dt = 5 ms", 200),
        ("Logger, date format M/d/yyyy at 90 Hz  Filter Normal,,", 90),
        ("# low-pass at 20 Hz", None),
        ("# Baud rate: 115200", None),
        ("# Rate: 10 deg/s", None),
        ("# FS = 2 g", None),
        ("# FS: 16", None),
    ],
)
def test_the_rate_above_the_table(read, line, rate):
    assert read(f"{line}\nx,y,z\n1,2,3\n4,5,6\n").value[0].rate == rate


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        ("x,y,z\n", "no samples"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n", "Git LFS"),
        ("The rig was level.\nPose 3 slipped at 14:00.\n", "no table"),
        ("x,y\n1,2\n" + "3" * (1 << 20) + ",4\n", "over 1 MB"),
        ("1," * 10_001 + "\n", "at most 10,000"),
        ("1 " * 10_001 + "\n", "at most 10,000"),
        (gzip.compress(LONG.encode())[:-8] + bytes(8), "cannot read"),
    ],
    ids=range(9),
)
def test_refusals(read, content, cause):
    with pytest.raises(DataError, match=cause):
        read(content)


@pytest.mark.parametrize(
    "text",
    [
        "file,serial,time\na.csv,0123,1\nb.csv,A7,2\n",
        "Archive;;\nfile;serial;time\na.csv;0123;1\n;;\nb.csv;A7;2\n",
        "file   serial  time\na.csv  0123    1\nb.csv  A7      2\n",
    ],
)
def test_every_cell_can_stay_text(tmp_path, text):
    (tmp_path / "manifest.csv").write_text(text, encoding="utf-8")
    context = lone_context(Registry(), find_data([tmp_path])[0])
    (recording,) = context.read(context.data[0], text=True)
    assert {name: cells.tolist() for name, cells in recording.read().items()} == {
        "file": ["a.csv", "b.csv"],
        "serial": ["0123", "A7"],
        "time": ["1", "2"],
    }


def test_commas_as_both_delimiter_and_decimal_mark_are_not_read_as_more_columns(read):
    text = "0,841,-0,757\n1,052,0,141\n"
    with pytest.raises(DataError, match="both its delimiter"):
        read(text)
    assert read(text, delimiter="comma").value[0]["2"].tolist() == [841, 52]


@pytest.mark.parametrize("index", [False, True])
def test_column_numbers_from_pandas_are_no_sample(read, index):
    rows = "".join(f"{n}," * index + "7.5,7.5,7.5\n" for n in range(50))
    outcome = read("," * index + "0,1,2\n" + rows)
    assert (outcome.value[0]["3"].tolist(), list(outcome.warnings)) == (
        [7.5] * 50,
        ["rows_skipped"],
    )


def test_a_long_list_of_settings_is_not_the_table(read):
    assert read("".join(f"Key{n},{n}\n" for n in range(2500)) + CLEAN).value[0].names == ["x", "y"]


def test_serial_monitor_logs(read):
    assert read("X: 1.5 Y: 2\n" * 30).value[0].array(["2", "4"])[0].tolist() == [1.5, 2]
    assert "-> 1.5" in read("12:00:00.1 -> 1.5,2,3\n" * 3).warnings["column_is_text"]


def test_a_channel_that_is_often_out_of_range_is_not_dropped_silently(read):
    assert "'OVL'" in read("x,y\n" + "1,2\n1,2\n1,OVL\n" * 9).warnings["column_is_text"]
