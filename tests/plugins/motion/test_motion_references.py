"""Which channels and samples count in `position-fusion` and `compare`, and their filters."""

import numpy as np
import pytest

import proofmass
from proofmass import DataError, Dataset, Recording, UsageError
from proofmass.testing import run_step
from proofmass_plugins.motion.simulation.motions import smooth_step
from proofmass_plugins.toolkit.sensors.choosing import measured_in
from proofmass_plugins.toolkit.sensors.picking import pick
from proofmass_plugins.toolkit.simulation.files import write_raw

RATE = 200
TIME = np.arange(24 * RATE) / RATE
TURNS, SIZES = 2 * np.pi * np.array([0.05, 0.83, 1.31]), np.array([0.5, 0.05, 0.02])


def waves(time, derivative=0, parts=slice(None)):
    """A slow part and two fast ones."""
    turns, sizes = TURNS[parts], SIZES[parts]
    return np.sin(np.outer(time, turns) + derivative * np.pi / 2) @ (sizes * turns**derivative)


def rig(every=4, sparse=False, seed=0):
    """An accelerometer on a bracket that rings at 17 Hz, and fixes of 1 mm."""
    rng = np.random.default_rng(seed)
    force = waves(TIME, 2) + np.sin(107 * TIME) + 0.02 * rng.standard_normal(len(TIME))
    fixes = waves(TIME) + 1e-3 * rng.standard_normal(len(TIME))
    if sparse:
        arrays = {"ax": force, "x": np.where(np.arange(len(TIME)) % every, np.nan, fixes)}
        return [Recording.from_arrays(arrays, {"ax": "m/s^2", "x": "m"}, rate=RATE, name="both")]
    return [
        Recording.from_arrays({"ax": force}, "m/s^2", rate=RATE, name="imu"),
        Recording.from_arrays({"x": fixes[::every]}, "m", rate=RATE / every, name="stage"),
    ]


def as_read(recordings, folder, **options):
    paths = [folder / f"{recording.name}.tdms" for recording in recordings]
    for path, recording in zip(paths, recordings, strict=True):
        write_raw(path, recording)
    return Dataset(r.loaded() for r in run_step("read", *paths, **options).value)


def scores(estimate, parts=slice(None)):
    path = estimate.tables["path"]
    errors = path["x"].value - waves(path["time"].value, parts=parts)
    return np.sqrt(np.mean(errors**2)), np.sqrt(np.mean((errors / path["x"].u) ** 2))


@pytest.mark.parametrize(
    ("sparse", "options"),
    [
        (False, {"band_hz": [0, 5]}),
        (True, {"band_hz": [0, 5]}),
        (False, {"resample_hz": 400}),
    ],
)
def test_filtered_fixes_do_not_count_twice(sparse, options, tmp_path):
    data = as_read(rig(sparse=sparse), tmp_path, **options)
    outcome = run_step("position_fusion", data, model="white", fix_u=1e-3)
    error, ratio = scores(outcome.value)
    assert error < 5e-4 and 0.5 < ratio < 1.5 and not outcome.warnings


@pytest.mark.parametrize("every", [4, 20])
def test_resampling_does_not_invent_fixes_in_a_sparse_column(every, tmp_path):
    data = as_read(rig(every, sparse=True), tmp_path, resample_hz=100, during=[0, 8])
    with pytest.raises(DataError, match="leave out `resample_hz`"):
        run_step("position_fusion", data, model="white", gate=0)


def test_a_band_pass_gives_the_path_in_its_band_or_says_why_not(tmp_path):
    data = as_read(rig(), tmp_path, band_hz=[0.35, 6])
    outcome = run_step("position_fusion", data, model="white")
    assert scores(outcome.value, slice(1, None))[0] < 5e-4
    assert list(outcome.warnings) == ["high_passed"]
    with pytest.raises(UsageError, match="`start` and `end` cannot hold"):
        run_step("position_fusion", data, start=[0])
    with pytest.raises(DataError, match="empty between its values"):
        run_step("position_fusion", as_read(rig(20, True), tmp_path, band_hz=[0.35, 6]))
    with pytest.raises(DataError, match="does not settle"):
        run_step("position_fusion", as_read(rig(), tmp_path, band_hz=[0.1, 6]))


def test_excluded_fixes_do_not_count_while_the_accelerations_go_on():
    sensor, stage = rig(20)
    false = stage["x"] + 0.02 * (np.abs(stage.time() - 11) < 0.95)
    data = Dataset([sensor, Recording.from_arrays({"x": false}, "m", rate=10, name="stage")])
    for stretches in ({"exclude": [[10, 12]]}, {"sections": {"a": [0, 10], "b": [12, 24]}}):
        outcome = run_step("position_fusion", data, model="white", gate=0, **stretches)
        assert outcome.value.diagnostics["fixes"] == 220 and not outcome.warnings
        assert len(outcome.value.tables["path"]) == len(TIME) and scores(outcome.value)[0] < 1e-3
    sections = outcome.value.tables["sections"]
    assert list(sections["samples"].value) == [100, 120]
    assert list(sections["label"].value) == ["a", "b"]


def pair(error=0.0):
    return [
        Recording.from_arrays({"z": waves(TIME) + error}, "m", rate=RATE, name="ours"),
        Recording.from_arrays({"marker": waves(TIME[::4] + 0.5)}, "m", rate=50, name="camera"),
    ]


def test_compare_counts_its_sections_on_the_references_clock():
    data = Dataset(pair(0.01 * (np.abs(TIME - 8.5) < 0.9)))
    found = run_step("compare", data, reference=["marker"], exclude=[[7, 9]]).value
    assert found["maximum"].value < 1e-4 and found["delay"].value == pytest.approx(0.5, abs=1e-4)
    stated = {"sections": [[0, 5], [7.5, 8.5], [12, 20]], "exclude": [1], "offset": "none"}
    found = run_step("compare", data, reference=["marker"], delay=0.5, **stated).value
    assert list(found.tables["sections"]["section"].value) == [2, 3]
    np.testing.assert_allclose(found.tables["sections"]["rms"].value, [0.01, 0], atol=1e-6)


def test_compare_filters_an_angle_and_a_stored_result_too(tmp_path):
    arrays = {"gz": waves(TIME, 1), "encoder": waves(TIME)}
    both = Recording.from_arrays(arrays, {"gz": "rad/s", "encoder": "rad"}, rate=RATE, name="both")
    found = run_step("compare", as_read([both], tmp_path, band_hz=[0.4, 5]), delay=0).value
    assert found["rms"].value < 1e-3
    move = smooth_step(TIME, 10, 2)
    ours = Recording.from_arrays({"az": move[2]}, "m/s^2", rate=RATE, name="ours")
    camera = Recording.from_arrays({"marker": move[0, ::4]}, "m", rate=50, name="camera")
    as_read([ours, camera], tmp_path)
    proofmass.run("displacement", tmp_path / "ours.tdms", out=tmp_path / "out", skip=["report"])
    settings = {"result": tmp_path / "out", "band_hz": [0.4, 5]}
    run = proofmass.run("compare", tmp_path / "camera.tdms", settings=settings, skip=["report"])
    assert run["comparison"]["rms"].value < 3e-4


def test_files_give_roles_to_columns_of_the_same_name(tmp_path):
    ours, camera = pair()
    for name, column, rate in (("a", 1e3 * ours["z"], RATE), ("b", camera["marker"], 50)):
        write_raw(tmp_path / f"{name}.csv", Recording.from_arrays({"value": column}, rate=rate))
    files = {
        "a.csv": {"channels": ["value"], "unit": "mm"},
        "b.csv": {"reference": ["value"], "reference_unit": "m"},
    }
    run = proofmass.run("compare", tmp_path, settings={"files": files}, skip=["report"])
    assert run["comparison"]["delay"].value == pytest.approx(0.5, abs=1e-4)
    assert run["comparison"]["rms"].value < 0.1 and not run.warnings


@pytest.mark.parametrize(
    ("names", "is_one"),
    [
        (["x", "y"], True),
        (["east", "north"], True),
        (["x", "y", "height"], True),
        (["ch1", "ch2", "ch3"], True),
        (["laser", "camera"], False),
        (["laser_x", "camera_x"], False),
        (["laser_x", "camera_y"], False),
        (["x", "y", "laser"], False),
    ],
)
def test_two_sensors_are_never_picked_as_one(names, is_one):
    data = Dataset([Recording.from_arrays(dict.fromkeys(names, TIME), "m", rate=RATE)])
    if is_one:
        assert sorted(pick(data, None, "fixes", measured_in("m")).names) == sorted(names)
    else:
        with pytest.raises(DataError, match=r"(?s)several sensors.*fixes=\["):
            pick(data, None, "fixes", measured_in("m"))


def test_compare_does_not_guess_between_two_files():
    ours, camera = pair()
    with pytest.raises(DataError, match="several files"):
        run_step("compare", Dataset([ours, ours.replace(name="b"), camera]), reference=["marker"])


@pytest.mark.parametrize(
    ("step", "setting", "value", "others"),
    [
        ("compare", "rate", 100, {}),
        ("compare", "result_id", "path", {}),
        ("compare", "max_delay", 1, {"delay": 0.5}),
        ("compare", "exclude", [2], {}),
        ("position_fusion", "unit", "g", {"model": "fixes"}),
        ("position_fusion", "scale_u", 0.1, {"model": "fixes"}),
        ("position_fusion", "outages", [[100, 110]], {"model": "white"}),
        ("position_fusion", "reference_unit", "m", {"model": "white", "fix_unit": "m"}),
        ("error_budget", "height", 100, {"duration": 0.2, "rate": 100, "draws": 2}),
        ("fusion_sweeps", "fix_u", 0.1, {"fix_rates_hz": [], "outages": [], "draws": 2}),
    ],
)
def test_a_setting_without_effect_is_named(step, setting, value, others):
    data = {"compare": [Dataset(pair())], "position_fusion": [Dataset(rig(40))]}.get(step, [])
    others = others | ({"reference": ["marker"]} if step == "compare" else {})
    outcome = run_step(step, *data, **{setting: value}, **others)
    assert f"`{setting}`" in outcome.warnings["setting_ignored"]
