"""Headers that do not line up with the rows, and what they state."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from proofmass import DataError

VALUES = np.random.default_rng(2).normal([0.5, 9.8], 0.02, (120, 2)).round(4)


def rows(form):
    return "".join(
        form.format(*row, n=n, m=n + 1, t=f"{n / 500 - 0.02:.3f}") + "\n"
        for n, row in enumerate(VALUES)
    )


@pytest.mark.parametrize(
    ("header", "form", "unit", "rate"),
    [
        (";Columns, x, y", "{},{}", None, None),
        ("Fields:,x (g),y (g)", "{},{}", "g", None),
        (";x,y", "{},{}", None, None),
        ('"x" "y"', '"{m}" {} {}', None, None),
        ("x\ty", "{m}\t{}\t{}", None, None),
        ("x [g] y [g]", "{}\t{}", "g", None),
        ("x, y", "{};{}", None, None),
        ("x;y\nV;V\nSN=12;SN=13\ndt = 2 ms;dt = 2 ms\n", "{};{}", "V", 500),
        ("x,y\nV,V\nSmp,Smp", "{},{}", "V", None),
        ("X,x,y,Start,Increment,\nSequence,Volt,Volt,-2e-2,2e-3", "{n},{},{},", "V", 500),
        ("axis,x,y\nsecond,Volt,Volt", "{t},{},{}", "V", 500),
        ("Horizontal Units,S\nVertical Units,V\nTIME,x,y", "{t},{},{}", "V", 500),
        ("Output rate:,500Hz\nx,y", "{},{}", None, 500),
        ("Sample interval (ms): 2\nx,y", "{},{}", None, 500),
        ("Sample interval: 2\nx,y", "{},{}", None, None),
    ],
)
def test_names_units_and_rate_reach_their_columns(read, header, form, unit, rate):
    outcome = read(f"{header}\n{rows(form)}")
    (recording,) = outcome.value
    assert [(c.name, c.unit) for c in recording.channels if c.name != "index"] == [
        ("x", unit),
        ("y", unit),
    ]
    assert_array_equal(recording.array(["x", "y"]), VALUES)
    assert (recording.rate, outcome.warnings) == (rate, {})


@pytest.mark.parametrize(("header", "form"), [("n,x", "{n},{},{}"), ("x,y", "{0},{0},{1}")])
def test_a_missing_name_is_not_guessed(read, header, form):
    with pytest.raises(DataError, match="2 column names but 3 values"):
        read(f"{header}\n{rows(form)}")


def test_a_title_is_not_split_into_names(read):
    assert read("The second run\n" + rows("{}\t{}")).value[0].names == ["column 1", "column 2"]


def test_names_may_be_fewer_than_the_headers(read):
    (recording,) = read("a,b,c,d,e\n" + rows("{},{}"), names=["x", "y (g)"]).value
    assert_array_equal(recording.array(["x", "y"]), VALUES)


def test_settings_beside_the_samples(read):
    listed = ["Points,120,", "Sample Interval,2e-3,s", ",,", "Vertical Units,mV,"]
    listed += ["Horizontal Units,s,", *[",,"] * 115]
    samples = rows("{t},{}").splitlines()
    outcome = read("".join(f"{a},{b}\n" for a, b in zip(listed, samples, strict=True)))
    (recording,) = outcome.value
    assert [(c.position, c.unit) for c in recording.channels] == [(5, "mV")]
    assert_array_equal(recording["5"], VALUES[:, 0])
    assert (recording.rate, recording.timebase.t0, outcome.warnings) == (500, -0.02, {})


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_channels_in_rows(read, delimiter):
    columns = {"t_ms": 4 * np.arange(120), "x": VALUES[:, 0], "y": VALUES[:, 1]}
    lines = [delimiter.join([name, *map(str, values)]) for name, values in columns.items()]
    outcome = read("\n".join(lines))
    assert_array_equal(outcome.value[0].array(["x", "y"]), VALUES)
    assert (outcome.value[0].rate, outcome.warnings) == (250, {})
    unnamed = read("\n".join(line[2:] for line in lines[1:]))
    assert_array_equal(unnamed.value[0].array(["1", "2"]), VALUES)
    assert list(unnamed.warnings) == ["transposed"]


def test_a_short_wide_table_is_not_transposed(read):
    header = ",".join(f"c{n}" for n in range(40))
    assert read(f"pose,{header}\nup{',1.5' * 40}\ndown{',2.5' * 40}\n").value[0].samples == 2


@pytest.mark.parametrize(("form", "day"), [("dd/MM/yyyy", "06-05"), ("M/d/yyyy", "05-06")])
def test_a_declared_date_format(read, form, day):
    outcome = read(f"# dates are {form}\ntime,x\n5/6/2025 07:00:00,1\n5/6/2025 07:00:01,2\n")
    assert (outcome.value[0].timebase.start, outcome.warnings) == (f"2025-{day}T07:00:00", {})


def test_activity_counts_are_not_taken_for_samples(read):
    content = "Epoch Period (hh:mm:ss) 00:01:00\nAxis1,Axis2\n" + rows("{n},{m}")
    with pytest.raises(DataError, match="activity counts, summed over epochs of 60 s"):
        read(content)
    assert list(read(content, rate=1 / 60).warnings) == ["activity_counts"]
    assert not read(content.replace("00:01:00", "00:00:00")).warnings


@pytest.mark.parametrize("mark", ["+9.90000000E+37", "-9.9e37", "9.91E37", "3.4028235e38"])
def test_an_overload_mark_is_no_sample(read, any_size, mark):
    outcome = read("x,y\n" + rows("{},{}") + f"0.5,{mark}\n")
    assert_allclose(outcome.value[0]["y"], [*VALUES[:, 1], np.nan])
    assert "'y'" in outcome.warnings["overload"]


@pytest.mark.parametrize("first", ["012,9.8", "12,9.8"])
def test_a_capture_that_starts_within_a_number(read, first):
    outcome = read(f"{first}\n" + rows("{},{}"))
    assert_array_equal(outcome.value[0].array(["1", "2"]), VALUES)
    assert first in outcome.warnings["cut_off"]


@pytest.mark.parametrize("start", ["0,0\n", "0.5,9.8\n", "x,y\n12,9.8\n"])
def test_other_odd_first_rows_are_kept(read, start):
    assert read(start + rows("{},{}")).value[0].samples == 121


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("a (ms-2)", "m/s^2"),
        ("a [ms⁻²]", "m/s^2"),
        ("a (mps2)", "m/s^2"),
        ("v (mms^-1)", "mm/s"),
        ("w (rads-1)", "rad/s"),
        ("w (Grad/s)", "deg/s"),
        ("a (Gs)", "g"),
        ("Mag X (Gs)", "gauss"),
        ("Bx (milligauss)", "mgauss"),
        ("acc_mag (G)", "g"),
        ("Magnitude (G)", "g"),
        ("Bx_raw (G)", "gauss"),
        ("temp (m°C)", "mdegC"),
        ("x (NaN)", None),
        ("x (PS)", None),
        ("p (hPa)", "hPa"),
    ],
)
def test_a_unit_is_read_as_these_rigs_mean_it(read, heading, unit):
    assert read(f"{heading},n\n1.5,2\n").value[0].channels[0].unit == unit
