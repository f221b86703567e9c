"""Applying a calibration, and choosing one from a folder."""

import json
from dataclasses import replace

import numpy as np
import pytest

import proofmass
from proofmass import DataError, Estimate, Quantity, Recording, Timebase, UsageError
from proofmass.testing import run_demo, run_step
from proofmass_plugins.toolkit.models.calibration_file import read_calibration, write_calibration
from proofmass_plugins.toolkit.models.linear import linear_calibration, model_settings
from proofmass_plugins.toolkit.simulation.files import write_raw

A = np.array([[33.0, 0.4, -0.6], [-0.3, 32.1, 0.5], [0.7, 0.2, 31.6]])
OFFSET = np.array([1.48, 1.52, 1.55])
NAMES = ["ax", "ay", "az"]
RAW = OFFSET + np.random.default_rng(0).uniform(-0.3, 0.3, (50, 3))


def calibration(scale=1.0, unit="V", output="m/s^2", names=NAMES):
    root = np.random.default_rng(1).normal(size=(12, 12)) * np.r_[[0.02] * 9, [1e-3] * 3][:, None]
    settings = model_settings(names, unit, output, [OFFSET - 0.3, OFFSET + 0.3])
    return linear_calibration(scale * A, OFFSET, root @ root.T, settings)


def log(raw=RAW, unit="V", names=NAMES, **more):
    channels = dict(zip(names, raw.T, strict=True))
    return Recording.from_arrays(channels | more, dict.fromkeys(channels, unit), rate=100)


def applied(recording, *estimates, **options):
    outcome = run_step("apply_calibration", recording, *estimates, **options)
    return outcome.value[0].loaded(), outcome.warnings


def test_values_and_uncertainty_match_draws_from_the_full_covariance():
    estimate = calibration()
    draws = np.random.default_rng(2).multivariate_normal(
        estimate.vector, estimate.covariance, 20000
    )
    spread = np.einsum("dij,dnj->dni", draws[:, :9].reshape(-1, 3, 3), RAW - draws[:, None, 9:])
    out, warnings = applied(log(), estimate)
    np.testing.assert_allclose(out.array(NAMES), (RAW - OFFSET) @ A.T, atol=1e-12)
    np.testing.assert_allclose(out.array([f"{n}_u" for n in NAMES]), spread.std(axis=0), rtol=0.03)
    assert out.channel("ax").unit == "m/s^2" and not warnings


def test_gyroscope_takes_the_calibrated_acceleration():
    rng, names = np.random.default_rng(3), ["gx", "gy", "gz"]
    plain, coupling = calibration(output="rad/s", names=names), rng.normal(0, 0.01, (3, 3))
    root = rng.normal(0, 1e-4, (21, 21))
    gyroscope = Estimate(
        {"A": Quantity(A), "offset": Quantity(OFFSET), "g_sensitivity": Quantity(coupling)},
        root @ root.T,
        model="linear_g",
        settings={**plain.settings, "needs": {"acceleration": "m/s^2"}},
    )
    out, _ = applied(log(np.c_[RAW, RAW[::-1]], names=NAMES + names), calibration(), gyroscope)
    draws = rng.multivariate_normal(gyroscope.vector, gyroscope.covariance, 20000)
    net = RAW[::-1] - draws[:, None, 9:12]
    net -= np.einsum("dij,nj->dni", draws[:, 12:].reshape(-1, 3, 3), (RAW - OFFSET) @ A.T)
    rates = np.einsum("dij,dnj->dni", draws[:, :9].reshape(-1, 3, 3), net)
    np.testing.assert_allclose(out.array(names), rates.mean(axis=0), atol=0.01)
    np.testing.assert_allclose(out.array([f"{n}_u" for n in names]), rates.std(axis=0), rtol=0.03)
    with pytest.raises(DataError, match="needs the acceleration"):
        applied(log(names=names), gyroscope)


def test_only_the_blocks_that_are_asked_for_are_read():
    served = []

    def source(names):
        for number in range(1000):
            served.append(number)
            yield dict(zip(NAMES, np.tile(RAW, (100, 1)).T, strict=True))

    endless = Recording(log().channels, source, Timebase(100))
    first = next(run_step("apply_calibration", endless, calibration()).value[0].blocks())
    assert served == [0]
    np.testing.assert_allclose(first["az"][-50:], (RAW - OFFSET) @ A[2])


def test_an_inputs_own_uncertainty_is_carried():
    plain, _ = applied(log(), calibration())
    out, _ = applied(log(ay_u=np.full(50, 0.01)), calibration())
    np.testing.assert_allclose(out["ay_u"], np.hypot(plain["ay_u"], 0.01 * A[1, 1]))
    np.testing.assert_allclose(out["ax_u"], np.hypot(plain["ax_u"], 0.01 * A[0, 1]))


def test_units_are_converted_or_refused():
    out, _ = applied(log(1000 * RAW, "mV"), calibration())
    np.testing.assert_allclose(out.array(NAMES), (RAW - OFFSET) @ A.T, atol=1e-12)
    for unit, words in (("g", "is in g"), ("count", "is in count"), (None, "unit=V")):
        with pytest.raises(DataError, match=words):
            applied(log(unit=unit), calibration())
    assert "unit_unchecked" in applied(log(), calibration(unit=None))[1]
    with pytest.raises(DataError, match="not yet calibrated"):
        applied(log(unit="m/s^2"), calibration(unit=None))


def test_samples_beyond_the_range_are_counted_and_missing_ones_stay_missing():
    raw = RAW.copy()
    raw[:3, 0], raw[5, 1] = 2.4, np.nan
    out, warnings = applied(log(raw), calibration())
    assert warnings.keys() == {"beyond_range"} and warnings["beyond_range"].startswith("3 of 50")
    assert np.flatnonzero(np.isnan(out["ax"])).tolist() == [5]


@pytest.mark.parametrize(("kelvin", "warned"), [(313.9, False), (330.15, True), (273.15, True)])
def test_temperatures_beyond_those_calibrated_are_counted(kelvin, warned):
    thermal = {"needs": {"temperature": "degC"}, "temperature_range": [10.0, 40.0]}
    estimate = replace(calibration(), settings=calibration().settings | thermal)
    channels = dict(zip(NAMES, RAW.T, strict=True))
    channels["board"] = np.r_[kelvin, kelvin, np.nan, np.full(47, 300.0)]
    data = Recording.from_arrays(channels, dict.fromkeys(NAMES, "V") | {"board": "K"}, rate=100)
    message = applied(data, estimate)[1].get("beyond_range", "")
    assert message.startswith("2 of 50") == bool(message) == warned
    assert ("10 to 40 °C" in message and f" {kelvin - 273.15:.4g} " in message) == warned


def test_gaps_in_a_calibration_are_refused_or_passed_on():
    settings, nothing = calibration().settings, np.full((12, 12), np.nan)
    out, warnings = applied(log(), linear_calibration(A, OFFSET, nothing, settings))
    assert np.isnan(out["ax_u"]).all() and "uncertainty_unknown" in warnings
    with pytest.raises(DataError, match="3 of its 12"):
        applied(log(), linear_calibration(A, OFFSET * np.nan, nothing, settings))
    with pytest.raises(DataError, match="no sensor model"):
        applied(log(), replace(calibration(), model=None))


PLUGIN = """
import numpy as np
from proofmass import SensorModel, hookimpl

def build(estimate):
    def correct(raw, extras):
        value = np.where(raw > 0, raw, np.nan) + (extras["time"] + extras["temperature"])[:, None]
        return value, np.ones_like(raw)
    return correct

@hookimpl
def proofmass_models():
    return [SensorModel("third", build)]
"""


def test_a_plugins_model_gets_its_extras_and_unsolved_samples_are_flagged(tmp_path):
    needs = {"needs": {"time": "s", "temperature": "degC"}}
    settings = model_settings(["a"], "V", "m/s^2", None) | needs
    estimate = Estimate({"k": Quantity(1.0)}, np.ones((1, 1)), model="third", settings=settings)
    write_calibration(estimate, tmp_path / "third.json")
    (tmp_path / "third.py").write_text(PLUGIN, "utf-8")
    (tmp_path / "log.csv").write_text(
        "time (s),a (V),board (K)\n7,1,300\n8,-1,300\n9,2,301\n", "utf-8"
    )
    result = proofmass.run(
        "apply",
        tmp_path / "log.csv",
        settings={"calibration": tmp_path / "third.json"},
        plugins=tmp_path / "third.py",
        skip="report",
        out=tmp_path / "out",
    )
    written = np.genfromtxt(tmp_path / "out" / "log.csv", delimiter=",", skip_header=1)
    np.testing.assert_allclose(written[:, 1], [27.85, np.nan, 31.85])
    assert written[:, 3].tolist() == [0, 1, 0]
    assert [w.code for w in result.warnings] == ["no_solution"]
    assert "1 of 3" in result.warnings[0].message


def test_filtering_before_a_full_rate_model_is_warned_of():
    estimate = replace(calibration(), settings={**calibration().settings, "full_rate": True})
    assert "filtered_first" in applied(log().replace(metadata={"lowpass_hz": 5}), estimate)[1]


def test_a_result_folder_can_be_applied_and_wrong_units_exit_with_1(cli, tmp_path):
    result, _ = run_demo(
        "one-step", tmp_path, out=tmp_path / "cal", skip=["report"], settings={"draws": 0}
    )
    words = ["run", "apply", "data/pose01.tdms", "--set", "calibration=cal", "--skip", "report"]
    assert cli(*words, "--out", "good").status == 0
    written = np.loadtxt(tmp_path / "good" / "pose01.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(written[:, 1:4].mean(axis=0), [9.80665, 0, 0], atol=0.06)
    np.testing.assert_array_equal(
        read_calibration(tmp_path / "cal" / "calibration.json").covariance,
        result["calibration"].covariance,
    )
    wrong = cli(*words, "--out", "bad", "--set", "unit=g")
    assert wrong.status == 1 and "in V" in wrong.err and not (tmp_path / "bad").exists()


def test_no_calibration_is_a_wrong_call(tmp_path):
    write_raw(tmp_path / "log.csv", log())
    with pytest.raises(UsageError, match="calibration="):
        proofmass.run("apply", tmp_path / "log.csv")


@pytest.fixture
def choose(tmp_path):
    shelf = {
        "old/calibration.json": ("0123", "2023-01-05"),
        "right.json": ("0123", "2024-02-01T09:00:00+01:00"),
        "late.json": ("0123", "2024-08-01"),
        "other.json": ("123", "2024-03-01"),
        "undated.json": ("0123", None),
        "nameless.json": (None, "2024-03-02"),
    }
    (tmp_path / "shelf" / "old").mkdir(parents=True)
    for number, (name, (serial, date)) in enumerate(shelf.items(), 1):
        origin = {"serial": serial, "date": date}
        write_calibration(calibration(number), tmp_path / "shelf" / name, origin)
    (tmp_path / "shelf" / "broken.json").write_text("{", "utf-8")
    write_raw(tmp_path / "log.csv", log())

    def run(data="log.csv", **settings):
        settings = {"calibration": tmp_path / "shelf", **settings}
        return proofmass.run("apply", tmp_path / data, settings=settings, skip="report")

    return run


def test_the_latest_calibration_from_before_the_recording_is_chosen_and_recorded(choose):
    result = choose(serial="0123", date="2024-06-01")
    np.testing.assert_array_equal(result["calibration"]["A"].value, 2 * A)
    stored = json.loads(json.dumps(result.summary()))["results"]["calibration"]
    assert stored["diagnostics"]["file"] == "shelf/right.json"
    assert stored["tables"]["candidates"]["outcome"]["value"].count("chosen") == 1
    assert "shelf/right.json" in [entry["path"] for entry in result.provenance["inputs"]]


@pytest.mark.parametrize(
    ("date", "file"),
    [
        ("2024-02-01", "right.json"),
        ("2024-02-01T08:30:00Z", "right.json"),
        ("2024-02-01T07:30:00Z", "old/calibration.json"),
    ],
)
def test_times_of_day_and_zones_count_where_both_are_known(choose, date, file):
    assert choose(serial="0123", date=date)["calibration"].diagnostics["file"] == f"shelf/{file}"


def test_finding_none_gives_each_ones_reason(choose):
    with pytest.raises(DataError) as refusal:
        choose(serial="0123", date="2022-01-01")
    reasons = dict(hint.split(": ", 1) for hint in refusal.value.hints[:-1])
    expected = {
        "old/calibration": "after the recording",
        "right": "after the recording",
        "late": "after the recording",
        "other": "serial 123",
        "undated": "no date",
        "nameless": "no serial",
        "broken": "damaged",
    }
    assert all(words in reasons[f"shelf/{name}.json"] for name, words in expected.items())


def test_choosing_needs_a_serial_a_date_and_no_tie(choose, tmp_path):
    with pytest.raises(DataError, match="serial must be known"):
        choose(date="2024-06-01")
    with pytest.raises(DataError, match="date must be known"):
        choose(serial="0123")
    origin = {"serial": "0123", "date": "2024-08-01"}
    write_calibration(calibration(9), tmp_path / "shelf" / "twin.json", origin)
    with pytest.raises(DataError, match="equally recent"):
        choose(serial="0123", date="2025-01-01")


def test_a_named_file_of_another_serial_is_warned_of(choose, tmp_path):
    result = choose(serial="0123", calibration=tmp_path / "shelf" / "other.json")
    assert [warning.code for warning in result.warnings] == ["other_serial"]


def test_start_times_stand_in_for_dates(choose, tmp_path):
    from nptdms import ChannelObject, TdmsWriter

    timing = {"wf_increment": 0.01, "wf_start_offset": 0.0, "unit_string": "V"}
    timing["wf_start_time"] = np.datetime64("2023-07-01T10:00:00")
    up = np.repeat(np.r_[np.eye(3), -np.eye(3)], 300, axis=0)
    raw = OFFSET + 0.3 * up + np.random.default_rng(0).normal(0, 1e-4, up.shape)
    with TdmsWriter(str(tmp_path / "box.tdms")) as writer:
        writer.write_segment(
            [ChannelObject("g", n, raw[:, i].copy(), timing) for i, n in enumerate(NAMES)]
        )
    assert choose("box.tdms", serial="0123")["calibration"].diagnostics["date"] == "2023-01-05"
    proofmass.run(
        "one-step",
        tmp_path / "box.tdms",
        out=tmp_path / "out",
        skip="report",
        settings={"draws": 0},
    )
    origin = read_calibration(tmp_path / "out" / "calibration.json").diagnostics["origin"]
    assert origin["date"].startswith("2023-07-01T10:00")


def test_demo_chooses_the_calibration_before_its_recording(tmp_path):
    result, _ = run_demo("apply", tmp_path, skip=["report"])
    assert result["calibration"].diagnostics["date"] == "2024-02-19" and not result.warnings
