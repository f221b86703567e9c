"""Which recipe ``suggest`` puts first."""

import json
import shlex
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import proofmass
from proofmass import Recording
from proofmass.plugin.registry import Registry
from proofmass.runner.demo import simulate_demo
from proofmass_plugins.toolkit.survey.traces import thinned

REGISTRY = Registry()
NO_DATA = ("plan", "error-budget")
DEMOS = [name for name, _, _ in REGISTRY.all("recipes") if name not in NO_DATA]
# Least squares takes the whole of this demo's record, so the filter is the second choice.
SAME_EXPERIMENT = {"burst-kalman": "burst"}
NEED_NAMES = ("apply", "convert", "daq-budget", "export", "position-fusion")
FACES = np.vstack([np.eye(3), -np.eye(3)])


@pytest.fixture
def suggested(cli):
    def ask(*words):
        done = cli("suggest", *words, "--json", "--debug")
        assert done.status == 0, done.err
        return json.loads(done.out)["suggestions"]

    return ask


@pytest.fixture
def first(suggested):
    """Save columns, and give the first suggestion's recipe, settings and missing names."""

    def ask(columns, header="", *words):
        np.savetxt("log.csv", np.column_stack(columns), "%.7g", ",", header=header, comments="")
        best = suggested("log.csv", *words)[0]
        return best["recipe"], best["settings"], best["missing"]

    return ask


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def held(levels, rng, noise, rows=150):
    """Hold each level, and move to the next in a fifth of that time."""
    levels = np.reshape(levels, (len(levels), -1))
    knots = np.ravel([[1.2 * k, 1.2 * k + 1] for k in range(len(levels))]) * rows
    values = [np.interp(np.arange(knots[-1]), knots, np.repeat(own, 2)) for own in levels.T]
    return rng.normal(np.transpose(values), noise)


def scattered(count, rng):
    directions = rng.normal(size=(count, 3))
    return directions / np.linalg.norm(directions, axis=1)[:, None]


def test_six_faces_in_nameless_counts_need_nothing(first, rng):
    assert first([held(512 + 100 * FACES, rng, 0.4).round()]) == ("one-step", {}, [])


def test_a_nameless_imu_is_told_apart_and_its_rate_is_asked_for(first, rng):
    accel = held(scattered(20, rng), rng, 0.003)
    gyro = 30 * np.gradient(accel, axis=0)[:, ::-1].round(2) + rng.normal(0, 0.01, accel.shape)
    found = first([gyro, accel])
    assert found == (
        "multi-position",
        {"channels": [4, 5, 6], "gyro_channels": [1, 2, 3]},
        ["rate"],
    )
    assert first([gyro, accel], "", "--set", "rate=50")[2] == []


def test_a_magnetometer_gets_the_symmetric_form(first, cli, rng):
    time = np.linspace(0, 1, 1500)
    up, around = np.arccos(1 - 2 * time), 60 * time
    field = 48 * np.array([np.sin(up) * np.cos(around), np.sin(up) * np.sin(around), np.cos(up)])
    raw = rng.normal(field.T @ [[1.1, 0.1, 0], [0.1, 0.9, 0], [0, 0, 1]] + [30, -70, 5], 0.3)
    assert first([raw], "mx,my,mz") == ("ellipsoid", {"form": "symmetric"}, ["magnitude"])
    done = cli("suggest", "log.csv", "--set", "magnitude=48 uT", "--set", "draws=0", "--run")
    assert done.status == 0, done.err
    matrix = proofmass.load("ellipsoid-result/calibration.json")["A"].value
    np.testing.assert_allclose(matrix, matrix.T)


def test_noise_is_no_table_of_poses_and_a_warm_up_is_told_from_it(first, rng):
    noise = rng.normal([0, 0, 9.8], 0.01, (3000, 3))
    assert first([noise]) == ("noise", {}, ["rate"])
    assert first([noise + 0.05 * np.exp(-np.arange(3000) / 400)[:, None]])[0] == "warm-up"


def test_a_lift_is_no_turntable(first, rng):
    levels = [[0, 0, 9.8 + push] for push in (0, 1, 0, -1, 0)]
    found = first([held(levels, rng, 0.01)], "ax,ay,az", "--set", "rate=50")
    assert found == ("displacement", {}, ["unit"])


def test_all_that_a_turntable_needs_is_named_at_once(first, rng):
    speed = held([0, 20, 35, 50], rng, 0, 400)
    accel = rng.normal(speed**2 * [1e-3, 0, 0] + [0, 0, 1], 0.003)
    encoder = np.cumsum(speed).round() % 8192
    recipe, settings, missing = first([accel, encoder])
    assert (recipe, settings) == ("turntable", {"channels": [1, 2, 3], "reference": [4]})
    assert missing == ["rate", "counts_per_rev", "radius"]
    for stated in ("channels=1,2,3", "reference=4", "unit=g"):
        assert first([accel, encoder], "", "--set", stated)[::2] == (recipe, missing)
    assert first([accel, encoder], "", "--set", "reference_unit=deg")[2] == ["rate", "radius"]
    assert first([rng.normal(speed * [0, 0, 1], 0.1), encoder])[0] == "turntable-gyro"


def test_of_two_like_channels_the_user_says_which_is_the_reference(first, rng):
    shaking = np.sin(0.3 * np.arange(9000)) * (np.arange(9000) % 3000 > 1000)
    both = [rng.normal(shaking, 0.002) for _ in range(2)]
    assert first(both) == ("burst", {}, ["channels", "reference", "rate", "reference_unit"])
    stated = first(both, "", "--set", "channels=2", "--set", "rate=400")
    assert stated == ("burst", {"reference": [1]}, ["reference_unit"])


def test_random_vibration_is_told_from_the_noise_of_two_channels(first, rng):
    motion, other = rng.normal(size=(2, 6000))
    header = "sensor (V),reference (V)"
    assert first([rng.normal(motion, 0.02), motion], header)[0] == "frequency-response"
    assert first([other, motion], header)[0] == "noise"


def test_two_accelerometers_are_not_pooled(first, rng):
    both = rng.normal([0, 0, 1] * 2, 0.01, (500, 6))
    header = "acc1_x,acc1_y,acc1_z,acc2_x,acc2_y,acc2_z"
    assert first([both], header) == ("noise", {}, ["channels", "rate"])


@pytest.mark.parametrize("rows", [1, 2, 7, 31, 300])
@pytest.mark.parametrize("header", ["a", "a,b", "ax,ay,az,angle,temp", "ax,ay,az,gx,gy,gz,ref"])
def test_degenerate_data_raise_nothing(suggested, rng, rows, header):
    shape = (rows, header.count(",") + 1)
    holes = np.where(rng.random(shape) < 0.3, np.nan, rng.normal(size=shape))
    holes[0] = 1
    for values in (np.zeros(shape), np.cumsum(np.ones(shape), axis=0) ** 2, holes):
        np.savetxt("log.csv", values, delimiter=",", header=header, comments="")
        assert all(each["reason"] for each in suggested("log.csv"))


def test_a_long_recording_is_thinned_evenly_in_bounded_memory():
    def source(names):
        for start in range(0, 3_000_003, 100_001):
            yield {"x": np.arange(start, start + 100_001.0)}

    tracemalloc.start()
    kept, stride, count = thinned(Recording([proofmass.Channel("x")], source), 5000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (stride, count) == (1024, 3_000_030)
    np.testing.assert_array_equal(kept["x"], np.arange(0, count, stride))
    assert peak < 8 * count / 4


def without_names(files, folder):
    """Write each file's times and numbers, with nothing else."""
    folder.mkdir()
    for number, file in enumerate(files, 1):
        recording = proofmass.read(file)
        columns = [recording[c.name] for c in recording.channels if not c.text]
        columns = [recording.time(), *columns] if recording.rate else columns
        np.savetxt(folder / f"{number}.csv", np.column_stack(columns), "%.16g", ",")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("recipe", DEMOS)
def test_each_demo_gets_its_recipe_and_the_command_runs(recipe, suggested, cli, tmp_path):
    demo = simulate_demo(recipe, tmp_path / "data", REGISTRY)
    Path("data/proofmass.yaml").unlink()
    right = SAME_EXPERIMENT.get(recipe, recipe)
    found = suggested("data")
    assert found[0]["recipe"] == right
    assert recipe in [each["recipe"] for each in found[:2]]
    if recipe not in NEED_NAMES:
        bare = without_names(sorted(Path("data").glob("*.*")), Path("bare"))
        assert suggested(bare)[0]["recipe"] == right
    if set(found[0]["missing"]) <= set(demo.settings) - {"calibration"}:
        answers = [f"--set={key}={json.dumps(demo.settings[key])}" for key in found[0]["missing"]]
        lines = cli("suggest", "data", *answers).out.splitlines()
        words = shlex.split(next(line for line in lines if "proofmass run" in line))[1:]
        done = cli(*words, *(["--skip", "report"] if recipe != "export" else []))
        assert done.status == 0, done.err


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("pattern", "recipe", "missing"),
    [
        ("ferraris/*.csv", "ferraris", ["rate"]),
        ("multi_position/*.mat", "multi-position", []),
        ("walk/*.csv", "strapdown", []),
        ("allan/PHASE.DAT", "noise", ["rate", "integrated"]),
        ("thermal/*.csv", "thermal-bias", ["time_unit"]),
        ("shaker/two_loggers/*.csv", "burst", ["reference_unit"]),
        ("shaker/sine_calibration.txt", "frequency-response", []),
    ],
)
def test_real_recordings(field_data, suggested, pattern, recipe, missing):
    files = sorted(field_data.glob(pattern))
    best = suggested(*files)[0]
    assert (best["recipe"], best["missing"]) == (recipe, missing)
    assert suggested(without_names(files, Path("bare")))[0]["recipe"] == recipe
