import numpy as np
import pytest

from proofmass import DataError
from proofmass.testing import check_reader
from proofmass_plugins.toolkit.sensors.channels import axis_of, kind_of

VALUES = np.random.default_rng(0).integers(-4000, 4000, (3, 50)) / 64 / 4


def function(values, direction=1, form="single", unit="m/s²", step=1 / 51200, kind=1, times=None):
    def axis(code, label):
        return f"{code:10}{0:5}{0:5}{0:5} {'NONE':20} {label:20}"

    double, binary = form in ("double", ">f8"), "f" in form
    numbers = values if times is None else np.column_stack([times, values]).ravel()
    if binary:
        body = numbers.astype(form).tobytes()
    else:
        cells = [f"{value:20.12E}" if double else f"{value:13.5E}" for value in numbers]
        each = 4 if double else 6
        rows = (f"{''.join(cells[at : at + each]):80}\r\n" for at in range(0, len(cells), each))
        body = "".join(rows).encode()
    order = f"b{2 if double else 1:6}{2:6}{11:12}{len(body):12}{0:6}{0:6}{0:12}{0:12}"
    lines = [
        "    -1",
        f"    58{order if binary else ''}",
        "Time Response",
        *["NONE"] * 4,
        f"{kind:5}{0:10}{0:5}{0:10} {'NONE':10}{12:10}{direction:4} {'NONE':10}{0:10}{0:4}",
        f"{4 if double else 2:10}{len(values):10}{int(times is None):10}"
        f"{0:13.5E}{step:13.5E}{0:13.5E}",
        axis(17 if kind == 1 else 18, "NONE"),
        axis(12, unit),
        *[axis(0, "NONE")] * 2,
    ]
    return "".join(f"{line}\r\n" for line in lines).encode("cp1252") + body + b"    -1\r\n"


@pytest.mark.parametrize("form", ["single", "double", "<f4", ">f8"])
def test_functions_on_one_time_base_are_one_recording(read, form):
    outcome = read(b"".join(function(row, at, form) for at, row in enumerate(VALUES, 1)))
    (recording,) = outcome.value
    np.testing.assert_allclose(recording.array(["12+X", "12+Y", "12+Z"]).T, VALUES, rtol=1e-5)
    assert [(kind_of(c), axis_of(c.name), c.unit) for c in recording.channels] == [
        ("accelerometer", axis, "m/s^2") for axis in range(3)
    ]
    assert (recording.rate, dict(outcome.warnings)) == (51200, {})


@pytest.mark.parametrize("form", ["single", "<f4"])
def test_damage_is_reported(read, tmp_path, form):
    content = function(VALUES[0], form=form)
    (tmp_path / "whole.uff").write_bytes(content)
    check_reader(tmp_path / "whole.uff", "uff")
    outcome = read(content[:-50])
    assert 30 < outcome.value[0].samples < 50
    assert "cut_off" in outcome.warnings


def test_time_bases_stay_apart_and_spectra_are_left_out(read):
    spectrum = function(VALUES[2], kind=9)
    content = function(VALUES[0]) + spectrum + function(VALUES[1], times=np.arange(50) / 8)
    outcome = read(content)
    assert [(r.metadata["group"], r.rate) for r in outcome.value] == [("set1", 51200), ("set3", 8)]
    assert list(outcome.warnings) == ["channel_skipped"]
    assert [r.rate for r in read(content, group="set3").value] == [8]
    with pytest.raises(DataError, match="no time history"):
        read(spectrum)


def test_the_files_system_of_units_stands_in_for_a_label(read):
    system = f"{5:10}{'mm (milli newton)':20}{2:10}\n  1.0D+03  1.0D+03  1.0D+00\n  2.7315D+02\n"
    bare = function(VALUES[0], unit="NONE")
    assert read(bare).value[0].channels[0].unit is None
    content = f"    -1\n   164\n{system}    -1\n".encode() + bare
    assert read(content).value[0].channels[0].unit == "mm/s^2"


def test_a_column_of_integers_is_no_uff(read):
    assert read("    -1\n    58\n    12\n    -1\n").value[0].metadata["format"] == "text"


def test_a_real_file(read, field_data):
    (recording,) = read(field_data / "logs" / "time_history.uff").value
    assert (recording.samples, recording.rate, recording.channels[0].unit) == (13, 20000, "m/s^2")
    assert recording.array(recording.names).mean() == pytest.approx(-3.669864, abs=1e-6)
