"""The two-step method, on simulated poses."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from proofmass import DataError, Dataset, Recording, UsageError
from proofmass.testing import check_coverage, run_demo, run_step
from proofmass_plugins.calibration.two_step import fit
from proofmass_plugins.toolkit.models.linear import datasheet_values
from proofmass_plugins.toolkit.rotations import perpendiculars
from proofmass_plugins.toolkit.simulation import hand_held
from proofmass_plugins.toolkit.simulation.sensor import Sensor, tilted

G = 9.80665
SENSOR = Sensor.random(np.random.default_rng(0))


def experiment(rng, tilt_deg=0.0, stops=6, free=12):
    turns = [hand_held.turn_poses(axis, stops, tilt_deg, rng) for axis in range(3)]
    labels = np.repeat(["free", "x", "y", "z"], [free, stops, stops, stops])
    return np.vstack([hand_held.scattered(free, rng), *turns]), labels


def table(up, labels, rng=None, sensor=SENSOR, noise=0.0, stated=False):
    raw = sensor.read(G * up, None)
    raw = raw + noise * rng.standard_normal(raw.shape) if noise else raw
    arrays = dict(zip(["ax", "ay", "az"], raw.T, strict=True))
    arrays |= {f"{name}_u": np.full(len(raw), noise) for name in arrays if stated}
    arrays |= {} if labels is None else {"group": labels}
    return run_step("free_poses", Recording.from_arrays(arrays)).value


def two_step(poses, draws=0, **options):
    return run_step("two_step", poses, draws=draws, **options)


def test_perfect_poses_give_the_whole_matrix():
    outcome = two_step(table(*experiment(np.random.default_rng(0))), draws=1000)
    np.testing.assert_allclose(outcome.value["A"].value, SENSOR.A, atol=1e-7)
    np.testing.assert_allclose(outcome.value["offset"].value, SENSOR.offset, atol=1e-9)
    assert not outcome.warnings


def test_axes_need_not_be_level_nor_turns_whole():
    rng = np.random.default_rng(0)
    up, labels = experiment(rng, stops=3)
    angles = np.radians([0, 70, 150])
    arc = np.column_stack([np.full(3, 0.6), 0.8 * np.cos(angles), 0.8 * np.sin(angles)])
    up[12:] = np.vstack([np.roll(arc, axis, axis=1) for axis in range(3)])
    np.testing.assert_allclose(two_step(table(up, labels)).value["A"].value, SENSOR.A, atol=1e-7)


def test_batched_rotations_are_those_of_the_singular_value_decomposition():
    rng = np.random.default_rng(0)
    turns = [
        np.stack([hand_held.turn_poses(axis, 5, 6, rng).T for _ in range(20)], axis=2)
        for axis in range(3)
    ]
    found = fit.body_rotations(turns, np.eye(3))
    for index in range(20):
        normals = np.array([np.linalg.eigh(np.cov(turn[:, :, index]))[1][:, 0] for turn in turns])
        left, _, right = np.linalg.svd(normals * np.sign(np.diag(normals))[:, None])
        np.testing.assert_allclose(found[:, :, index], left @ right, atol=1e-8)


def test_cone_samples_keep_their_length_and_have_the_stated_spread():
    up = np.array([[0.6, 0, 0.8]])
    points = np.repeat(1.01 * up.T[:, :, None], 20_000, axis=2)
    moved = fit.sample_cones(points, perpendiculars(up), 0.01, np.random.default_rng(0))[:, 0]
    np.testing.assert_allclose(np.linalg.norm(moved, axis=0), 1.01)
    assert moved[1].std() == pytest.approx(0.01, rel=0.02)
    assert (np.array([0.8, 0, -0.6]) @ moved).std() == pytest.approx(0.01, rel=0.02)


def test_tilt_gives_the_closed_form_by_draws_and_by_linearising():
    poses = table(
        *experiment(np.random.default_rng(0), stops=8), sensor=Sensor(np.eye(3), np.zeros(3))
    )
    # n stops give an axis to σ √(2/n) each way, and two axes share each angle of the rotation.
    for draws in (0, 20_000):
        found = two_step(poses, draws, tilt_deg=1.96).value
        np.testing.assert_allclose(found["misalignment"].u, 1 / np.sqrt(8), rtol=0.02)


CASES = {
    "stated, drawn": (0.5, 6, 1e-4, True, {"tilt_deg": 0.5, "draws": 1000}),
    "nothing stated": (0.5, 6, 1e-4, False, {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_intervals_cover_the_truth(case):
    tilt, stops, noise, stated, options = CASES[case]

    def lab(rng):
        sensor = Sensor.random(rng)
        poses = table(*experiment(rng, tilt, stops), rng, sensor, noise, stated)
        figures = datasheet_values(sensor.A, "m/s^2")
        truth = {"A": sensor.A, "offset": sensor.offset}
        truth |= {"sensitivity": figures[:3], "misalignment": figures[3:]}
        return two_step(poses, **options).value, truth

    check_coverage(lab)


def mounted(rotation):
    sensor = Sensor(rotation.as_matrix() @ SENSOR.A, SENSOR.offset)
    return table(*experiment(np.random.default_rng(0)), sensor=sensor), sensor


def test_a_sensor_mounted_askew_is_found_with_a_warning():
    poses, sensor = mounted(Rotation.from_euler("zx", [35, 10], degrees=True))
    outcome = two_step(poses)
    np.testing.assert_allclose(outcome.value["A"].value, sensor.A, atol=1e-7)
    assert "axes_far" in outcome.warnings


def test_a_sensor_mounted_across_needs_its_mounting():
    poses, sensor = mounted(Rotation.from_euler("z", 90, degrees=True))
    with pytest.raises(DataError, match="cannot tell which way it points"):
        two_step(poses)
    found = two_step(poses, mounting=["-y", "+x", "+z"]).value
    np.testing.assert_allclose(found["A"].value, sensor.A, atol=1e-7)
    with pytest.raises(UsageError, match="right-handed"):
        two_step(poses, mounting=["+y", "+x", "+z"])


def test_signs_always_make_a_proper_rotation():
    for normals in Rotation.random(50, 0).as_matrix():
        assert np.linalg.det(fit.signed_axes(-normals, np.eye(3))) == pytest.approx(1)


def test_edges_out_of_square_widen_the_intervals():
    rng = np.random.default_rng(0)
    up, labels = experiment(rng, 0.02, stops=24)
    up[labels == "x"] = Rotation.from_euler("z", 1, degrees=True).apply(up[labels == "x"])
    outcome = two_step(table(up, labels), draws=5000)
    low, high = outcome.value["A"].interval95
    assert "out_of_square" in outcome.warnings
    assert low[0, 1] < SENSOR.A[0, 1] < high[0, 1]
    assert outcome.value.diagnostics["out_of_square"].value == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("names", "turns"),
    [
        (["+x_up", "rotx", "y_rot", "about z"], None),
        (["pose", "x", "y", "z"], None),
        (["step1/x", "step2/turn_x/p", "step2/turn_y/p", "step2/turn_z/p"], None),
        (["a", "b", "c", "d"], {"x": "b*", "y": "19-24", "z": [25, 26, "d27", "d28.csv"]}),
    ],
)
def test_turns_are_known_by_file_name_or_number(names, turns):
    up, _ = experiment(np.random.default_rng(0))
    files = [
        Recording.from_arrays(
            dict(zip(["ax", "ay", "az"], np.tile(raw, (5, 1)).T, strict=True)),
            name=f"{name}{number}.csv",
        )
        for number, (name, raw) in enumerate(
            zip(np.repeat(names, [12, 6, 6, 6]), SENSOR.read(G * up, None), strict=True), 1
        )
    ]
    found = two_step(run_step("free_poses", Dataset(files)).value, turns=turns).value
    np.testing.assert_allclose(found["A"].value, SENSOR.A, atol=1e-7)


def test_one_label_may_span_the_rests_of_a_turn():
    rng = np.random.default_rng(0)
    up, labels = experiment(rng)
    parts = {name: hand_held.hand_held(up[labels == name], 25, rng) for name in set(labels)}
    raw = SENSOR.read(np.vstack([parts[name].acceleration for name in sorted(parts)]), None)
    arrays = dict(zip(["ax", "ay", "az"], (raw + rng.normal(0, 1e-4, raw.shape)).T, strict=True))
    arrays["step"] = np.concatenate([np.full(len(parts[n].rate), n) for n in sorted(parts)])
    poses = run_step("free_poses", Recording.from_arrays(arrays, rate=25.0), label="step").value
    assert len(poses) == 30
    np.testing.assert_allclose(two_step(poses).value["A"].value, SENSOR.A, atol=3e-3)


def test_turns_that_cannot_answer_are_refused_with_a_plot():
    rng = np.random.default_rng(0)
    up, labels = experiment(rng)
    twice, stuck = up.copy(), up.copy()
    twice[labels == "y"] = up[labels == "x"]
    stuck[labels == "z"] = tilted(np.tile([0, 0, 1.0], (6, 1)), 1, rng)
    for poses, options, message in [
        (table(up, None), {}, "0 about x, 0 about y, 0 about z"),
        (table(up[:-4], labels[:-4]), {}, "6 about y, 2 about z"),
        (table(twice, labels), {}, "90° from perpendicular"),
        (table(stuck, labels), {}, "turn about z do not show an axis"),
        (table(up, labels), {"turns": {"x": "free", "y": "y", "z": "z"}}, "share no plane"),
    ]:
        with pytest.raises(DataError, match=message) as error:
            two_step(poses, **options)
        assert error.value.plots
    with pytest.raises(DataError, match="'28-40', which is none of the 30 poses"):
        two_step(table(up, labels), turns={"x": "28-40"})


def test_the_demo(tmp_path):
    result, demo = run_demo("two-step", tmp_path, skip=["report"])
    found = result["calibration"]
    assert demo.truth["calibration"]
    for name, true in demo.truth["calibration"].items():
        assert np.all(np.abs(found[name].value - true) < 4 * found[name].u)
    assert found.diagnostics["monte_carlo_over_linearised"] == pytest.approx(1, abs=0.02)
    assert not result.warnings
