import numpy as np
import pandas as pd
import pytest

import proofmass
from proofmass import DataError, Dataset, Recording, UsageError

NAMES = ["ax", "ay", "az"]


def named(values, suffix=""):
    return {name + suffix: column for name, column in zip(NAMES, values.T, strict=True)}


def dated(volts):
    index = pd.date_range("2024-03-01", periods=len(volts), freq="10ms")
    return pd.DataFrame(named(volts, " [V]"), index)


KINDS = {
    "dated frame": (dated, {}),
    "nullable frame": (lambda v: pd.DataFrame(named(v, " (V)"), dtype="Float64"), {"rate": 100}),
    "frame with no names": (pd.DataFrame, {"rate": 100, "unit": "V"}),
    "mapping": (lambda v: named(v, " (V)"), {"rate": 100}),
    "mapping of a triad": (lambda v: {"acc (V)": v, "t (s)": np.arange(len(v)) / 100}, {}),
    "array": (lambda v: v, {"rate": 100, "unit": "V"}),
    "recording": (lambda v: Recording.from_arrays(named(v), "V", rate=100), {}),
    "its frame": (lambda v: Recording.from_arrays(named(v), "V", rate=100).to_pandas(), {}),
    "list": (lambda v: [dated(part) for part in np.split(v, 6)], {}),
    "by name": (lambda v: {f"a/{n}": dated(p) for n, p in enumerate(np.split(v, 6))}, {}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_run_takes_data_in_memory(kind, volts):
    make, settings = KINDS[kind]
    result = proofmass.run("one-step", make(volts), settings=settings | {"draws": 0}, skip="report")
    np.testing.assert_allclose(result["calibration"]["sensitivity"].value, [0.31, 0.29, 0.3], 1e-3)
    assert result["calibration"]["offset"].unit == "V"
    assert not result.warnings


def test_a_result_from_memory_has_a_report_replays_and_is_replaced_whole(frame, tmp_path):
    out = tmp_path / "out"
    proofmass.run("one-step", [frame[:900], frame[900:]], out=out, settings={"draws": 0})
    assert "<svg" in (out / "report.html").read_text("utf-8")
    assert proofmass.replay(out).reproduced
    proofmass.run("one-step", frame, out=out, settings={"draws": 0}, skip="report", overwrite=True)
    assert [path.name for path in (out / "data").iterdir()] == ["table.parquet"]


def test_a_stamped_recording_keeps_its_times_and_text():
    time = np.r_[0:50, 80:130] / 10 + 5
    given = Recording.from_arrays({"az": np.sin(time), "tag": ["a"] * 100}, {"az": "g"}, time=time)
    with pytest.warns(UserWarning, match="1 gap"):
        found = proofmass.read(given)
    np.testing.assert_array_equal(found.time(), time)
    assert (found.names, found.channel("az").unit, found["tag"][0]) == (["az", "tag"], "g", "a")


def test_read_opens_files_with_options_and_warns(tmp_path):
    (tmp_path / "a.csv").write_text("ax;ay\n" + "1,5;2\n" * 20)
    found = proofmass.read(tmp_path / "a.csv", rate=10, unit="g")
    assert (found.rate, found["ax"][0], found.channel("ay").unit) == (10, 1.5, "g")
    (tmp_path / "b.csv").write_text("ax;ay\n" + "3;4\n" * 20)
    (tmp_path / "notes.txt").write_text("dropped once")
    with pytest.warns(UserWarning, match="notes.txt.*file_skipped"):
        assert isinstance(proofmass.read(tmp_path), Dataset)
    with pytest.raises(UsageError, match="no option 'rte'"):
        proofmass.read(tmp_path, rte=10)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ([[1, 2, 3], [4, 5, 6]], "cannot hold a list"),
        (3, "cannot hold a int"),
        (np.zeros((2, 2, 2)), "no table of samples"),
        ({"ax": np.zeros(5), "rate": 100}, "equally long"),
        ({"ax": np.array([1, "a", None])}, "not all numbers"),
        ({}, "no columns"),
    ],
)
def test_what_is_no_table_is_refused(data, words):
    with pytest.raises(UsageError, match=words):
        proofmass.run("one-step", data)


def test_a_calibration_saves_and_loads(result, tmp_path):
    result["calibration"].save(tmp_path / "c.json")
    text = (tmp_path / "c.json").read_text()
    (tmp_path / "notepad.txt").write_text(text, "utf-16")
    for name in ("c.json", "notepad.txt"):
        loaded = proofmass.load(tmp_path / name)
        np.testing.assert_array_equal(loaded.covariance, result["calibration"].covariance)
    (tmp_path / "c.json").write_text(text[:200])
    with pytest.raises(DataError, match="damaged, or is not a proofmass calibration"):
        proofmass.load(tmp_path / "c.json")
    with pytest.raises(UsageError, match="no calibration at"):
        proofmass.load(tmp_path / "none.json")


def test_apply_gives_a_frame_for_a_frame(result, frame, accelerations):
    given = frame.assign(note="kept").set_axis(np.arange(len(frame))[::-1])
    found = result["calibration"].apply(given, uncertainty=True)
    headings = [f"{name} (m/s^2)" for name in NAMES]
    assert list(found) == ["time (s)", *headings, "note", "ax_u", "ay_u", "az_u"]
    assert found.index.equals(given.index) and "ax (V)" in given
    np.testing.assert_allclose(found[headings], accelerations, atol=0.02)
    assert (found["ax_u"] > 0).all()


def test_apply_gives_each_other_kind_back(result, frame, volts, accelerations, tmp_path):
    apply, recording = result["calibration"].apply, Recording.from_arrays(named(volts), "V")
    frame.to_csv(tmp_path / "log.csv", index=False)
    as_frame = apply(recording.to_pandas())
    assert as_frame.attrs["units"] == dict.fromkeys(NAMES, "m/s^2")
    for found in (
        apply(volts),
        apply(1000 * volts, unit="mV"),
        apply(volts, uncertainty=True)[0],
        apply([volts, volts])[1],
        apply(recording).array(NAMES),
        apply(Dataset([recording]))[0].array(NAMES),
        apply(tmp_path / "log.csv").array(NAMES),
        apply({"acc (V)": volts})["acc (m/s^2)"],
        np.column_stack(list(apply(named(volts), unit="V").values())),
        as_frame.to_numpy(),
    ):
        np.testing.assert_allclose(found, accelerations, atol=0.02)
    np.testing.assert_allclose(apply(volts[0]), accelerations[0], atol=0.02)


def test_apply_refuses_the_wrong_shape_or_unit(result, volts):
    with pytest.raises(DataError, match="for 3 channels"):
        result["calibration"].apply(volts.T)
    with pytest.raises(DataError, match="takes readings in V"):
        result["calibration"].apply(named(volts, " (g)"))
