from dataclasses import replace

import numpy as np
import pytest

import proofmass
from proofmass import DataError, Dataset, Recording
from proofmass.testing import check_coverage, run_demo, run_step
from proofmass_plugins.motion.compare.fit import circular_correlation
from proofmass_plugins.motion.simulation.hopper import hops
from proofmass_plugins.motion.simulation.motions import hand_motion
from proofmass_plugins.motion.simulation.records import named
from proofmass_plugins.toolkit.simulation.files import write_raw

TIME, HEIGHT, ACCELERATION = hops(np.random.default_rng(0), 4, 500)
FRAMES = np.arange(0, 7, 1 / 90)


def camera(delay=0.4321, start=0.0, noise=0.0):
    seen = 100 * np.interp(FRAMES + delay, TIME, HEIGHT) + 30 + noise
    return Recording.from_arrays({"marker": seen}, "cm", time=FRAMES + start, name="camera")


def compare(values, reference, **options):
    ours = Recording.from_arrays({"z": values}, "m", rate=500)
    return run_step("compare", Dataset([ours, reference]), reference=["marker"], **options)


@pytest.mark.parametrize("start", [0.0, 1.7e9])
def test_a_scale_error_gives_its_known_errors(start):
    found = compare(1.02 * HEIGHT, camera(start=start)).value
    seen = np.interp(FRAMES + 0.4321, TIME, HEIGHT)
    assert found["delay"].value == pytest.approx(0.4321 - start, abs=1e-4)
    assert found["rms"].value == pytest.approx(0.02 * seen.std(), rel=0.01)
    assert found["maximum"].value == pytest.approx(0.02 * (seen.max() - seen.mean()), rel=0.01)
    peaks = found.tables["peaks"]
    assert len(peaks) == 4
    np.testing.assert_allclose(peaks["error"].value, 0.02 * peaks["reference"].value, rtol=0.02)


def test_a_stated_delay_and_no_offset_are_kept():
    found = compare(HEIGHT, camera(), delay=0.4321, offset="none").value
    assert found["rms"].value == pytest.approx(0.3)
    with pytest.raises(DataError, match="do not overlap in time"):
        compare(HEIGHT, camera(), delay=100)


def test_a_stored_result_against_a_camera_file(tmp_path):
    force = Recording.from_arrays({"az": ACCELERATION / 9.80665 + 1}, "g", rate=500)
    write_raw(tmp_path / "robot.csv", force)
    write_raw(tmp_path / "camera.csv", camera())
    proofmass.run("displacement", tmp_path / "robot.csv", out=tmp_path / "out", skip=["report"])

    def rms(**settings):
        run = proofmass.run("compare", tmp_path / "camera.csv", settings=settings, skip=["report"])
        return run["comparison"]["rms"].value

    assert rms(result=tmp_path / "out") < 1e-4
    assert rms(result=tmp_path / "out" / "result.h5", channels=["z_chebyshev"]) > 1e-3
    with pytest.raises(proofmass.ProofmassError, match=r"camera\.csv"):
        rms(result=tmp_path / "camera.csv")


def test_a_path_is_turned_onto_its_reference():
    motion = hand_motion(np.random.default_rng(1), 10, 200)
    c, s = np.cos(2.0), np.sin(2.0)
    theirs = (motion.position @ [[c, s, 0], [-s, c, 0], [0, 0, 1]])[50:]
    data = Dataset(
        Recording.from_arrays(named(names, values), "m", rate=200, name=names[0])
        for names, values in (("xyz", motion.position), (["ref_x", "ref_y", "ref_z"], theirs))
    )
    found = run_step("compare", data, turn=True).value
    assert found["turn"].value == pytest.approx(np.degrees(2.0), abs=0.01)
    assert found["delay"].value == pytest.approx(0.25, abs=1e-4) and found["rms"].value < 1e-4
    assert "poor_match" in run_step("compare", data, delay=0.25).warnings


def test_an_encoder_is_differentiated_to_meet_a_gyroscope_and_a_steady_tone_is_ambiguous():
    time = np.arange(5000) / 500
    arrays = {"gz": np.cos(6 * (time - 0.02)), "encoder": np.degrees(np.sin(6 * time) / 6)}
    both = Recording.from_arrays(arrays, {"gz": "rad/s", "encoder": "deg"}, rate=500)
    outcome = run_step("compare", both)
    assert outcome.value["delay"].value == pytest.approx(0.02, abs=1e-5)
    assert outcome.value["rms"].value < 1e-3 and "delay_ambiguous" in outcome.warnings


def test_what_cannot_be_compared_is_explained():
    with pytest.raises(DataError, match="no delay brings"):
        compare(0 * HEIGHT, camera())
    with pytest.raises(DataError, match="nothing to compare"):
        run_step("compare", camera())


def test_the_demo(tmp_path):
    result, _ = run_demo("compare", tmp_path, skip=["report"])
    assert result["comparison"]["delay"].value == pytest.approx(0.83, abs=1e-3)
    assert not result.warnings


@pytest.mark.slow
def test_coverage():
    def lab(rng):
        delay = rng.uniform(0, 1)
        reference = camera(delay, noise=0.2 * rng.standard_normal(len(FRAMES)))
        return compare(HEIGHT, reference).value, {"delay": delay}

    check_coverage(lab)


def skewed(skew, rng):
    """Compare a hand's height with a camera whose clock starts 40 s earlier and runs slow."""
    motion = hand_motion(rng, 20, 500, bandwidth_hz=3)
    frames = np.arange(0.5, 19.5, 1 / 60)
    seen = np.interp(frames, motion.time, motion.position[:, 2]) + rng.normal(0, 5e-4, len(frames))
    reference = Recording.from_arrays(
        {"marker": seen}, "m", time=40 + frames / (1 + skew), name="c"
    )
    return compare(motion.position[:, 2], reference).value


@pytest.mark.parametrize("skew", [0, 2e-3])
def test_a_skew_between_the_clocks_is_found_and_removed(skew):
    found = skewed(skew, np.random.default_rng(0))
    assert abs(found["clock_skew"].value - 1e6 * skew) < 3 * found["clock_skew"].u < 100
    assert found["clock_offset"].value == pytest.approx(-40 + 10 * skew, abs=0.01)
    assert found["rms"].value == pytest.approx(5e-4, rel=0.06)
    assert ("skew" in found.verdict) == bool(skew)


@pytest.mark.slow
def test_coverage_of_the_skew():
    def lab(rng):
        skew = rng.choice([0, 1e-3]) * rng.normal()
        return skewed(skew, rng), {"clock_skew": 1e6 * skew}

    check_coverage(lab)


def test_a_slow_error_widens_the_interval_of_the_delay():
    time = np.arange(0, 12, 0.04)
    path = 0.15 * (1 + np.tanh(time - 5))
    reference = Recording.from_arrays({"marker": path}, "m", time=time, name="camera")
    rng, inside = np.random.default_rng(0), []
    for _ in range(40):
        drift = 1e-4 * np.cumsum(rng.standard_normal(len(time)))
        ours = Recording.from_arrays({"z": path + drift}, "m", time=time)
        delay = run_step("compare", Dataset([ours, reference]), reference=["marker"]).value["delay"]
        inside.append(abs(delay.value) < 1.96 * delay.u)
    assert np.mean(inside) >= 0.85


def test_a_result_given_as_data_is_told_how_to_be_given(cli, tmp_path):
    for name, header, values in (("a", "az (m/s^2)", ACCELERATION), ("camera", "z (m)", HEIGHT)):
        rows = np.column_stack([TIME, values])
        np.savetxt(
            tmp_path / f"{name}.csv", rows, "%.6f", ",", header=f"t (s),{header}", comments=""
        )
    assert cli("run", "displacement", "a.csv", "--skip", "report", "--out", "hops").status == 0
    finished = cli("run", "compare", "hops", "camera.csv")
    assert finished.status and "--set result=FOLDER" in finished.err


@pytest.mark.parametrize(("delay", "warnings"), [(None, ["clocks_differ"]), (3600.4321, [])])
def test_clocks_an_hour_apart_are_ignored_unless_the_delay_says_so(delay, warnings):
    ours = Recording.from_arrays({"z": HEIGHT}, "m", rate=500)
    data = Dataset(
        one.replace(timebase=replace(one.timebase, start=f"2024-05-01T{hour}:00:00"))
        for one, hour in ((ours, 13), (camera(), 12))
    )
    outcome = run_step("compare", data, reference=["marker"], delay=delay)
    assert list(outcome.warnings) == warnings
    assert outcome.value["rms"].value < 1e-4


def test_noise_does_not_draw_the_delay_between_the_samples_nor_a_gap_spoil_a_derivative():
    time, rng = np.arange(4000) / 100, np.random.default_rng(0)
    omega = np.array([2.0, 3.3, 5.1])
    sensed = np.sin(np.outer(time, omega)).sum(axis=1) + rng.normal(0, 0.02, len(time))
    kept = time[np.abs(time - 20) > 0.5]
    position = -np.sin(np.outer(kept + 0.1005, omega)) @ omega**-2
    data = Dataset(
        [
            Recording.from_arrays({"ax": sensed}, "m/s^2", rate=100, name="a"),
            Recording.from_arrays({"x": position}, "m", time=kept, name="b"),
        ]
    )
    found = run_step("compare", data).value
    assert abs(found["delay"].value - 0.1005) < 3 * found["delay"].u < 5e-4
    aligned = found.tables["aligned"]
    assert np.abs(aligned["ax_error"].value[np.abs(aligned["time"].value - 20) < 1]).max() < 0.1


def test_the_circular_correlation_is_the_plain_one():
    first, second = np.random.default_rng(0).standard_normal((2, 37, 2))
    expected = [np.sum(first * np.roll(second, lag, axis=0)) for lag in range(37)]
    np.testing.assert_allclose(circular_correlation(first, second), expected, atol=1e-12)
