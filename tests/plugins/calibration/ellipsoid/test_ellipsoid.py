"""The ellipsoid, and the ways that poses reach it. All data are simulated."""

import numpy as np
import pytest
from scipy import optimize

import proofmass
from proofmass import DataError, Dataset, Recording, UsageError
from proofmass.testing import check_coverage, run_demo, run_step
from proofmass_plugins.calibration.ellipsoid.coverage import coverage
from proofmass_plugins.calibration.ellipsoid.fit import design
from proofmass_plugins.calibration.ellipsoid.refit import refit
from proofmass_plugins.toolkit.models.linear import datasheet_values
from proofmass_plugins.toolkit.poses.directions import even_directions, parse_directions
from proofmass_plugins.toolkit.simulation import hand_held
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.noise import simulate_noise
from proofmass_plugins.toolkit.simulation.sensor import Sensor, tilted

G = 9.80665
A = np.array([[2.4, 0.03, -0.05], [0, 2.5, 0.08], [0, 0, 2.3]]) * 1e-3
OFFSET = np.array([33100.0, 32500.0, 31900.0])
UPPER = np.triu_indices(3)


def read(up, noise=0.0, rng=None):
    raw = Sensor(A, OFFSET).read(G * up, None)
    return raw + noise * (rng or np.random.default_rng(0)).standard_normal(raw.shape)


def recording(raw, u=None, names="xyz", unit=None, extra=None, **fields):
    arrays = dict(zip(names, raw.T, strict=True))
    if u is not None:
        stated = np.broadcast_to(u, raw.shape).T
        arrays |= {f"{name}_u": column for name, column in zip(names, stated, strict=True)}
    return Recording.from_arrays(arrays | (extra or {}), dict.fromkeys(names, unit), **fields)


def calibrate(data, draws=0, **options):
    poses = run_step("free_poses", data, **options).value
    return run_step("ellipsoid", poses, draws=draws)


def random_directions(count, rng):
    vectors = rng.standard_normal((count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def assert_holds_truth(found, matrix=A, offset=OFFSET, sigmas=4):
    assert np.all(np.abs(found["A"].value - matrix) <= sigmas * found["A"].u)
    assert np.all(np.abs(found["offset"].value - offset) <= sigmas * found["offset"].u)


@pytest.mark.parametrize("gain", [1e-6, 1, 1e4])
def test_perfect_readings_in_any_unit_need_no_guess(gain):
    outcome = calibrate(recording(gain * read(even_directions(12))), draws=1000)
    np.testing.assert_allclose(outcome.value["A"].value * gain, A, rtol=1e-8)
    np.testing.assert_allclose(outcome.value["offset"].value / gain, OFFSET, rtol=1e-10)
    assert not outcome.warnings


def test_the_fit_and_its_covariance_are_scipys():
    raw = read(hand_held.scattered(25, np.random.default_rng(1)), 1.0)

    def lengths(vector):
        matrix = np.zeros((3, 3))
        matrix[UPPER] = vector[:6] * 1e-3
        return np.linalg.norm((raw - vector[6:]) @ matrix.T, axis=1) - G

    start = np.r_[A[UPPER] * 1e3, OFFSET]
    peer = optimize.least_squares(lengths, start, xtol=1e-15, ftol=1e-15, x_scale="jac")
    u = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)) * 2 * peer.cost / 16)
    found = calibrate(recording(raw), draws=20_000).value
    values = np.r_[found["A"].value[UPPER] * 1e3, found["offset"].value]
    assert np.all(np.abs(values - peer.x) < 0.01 * u)
    np.testing.assert_allclose(np.r_[found["A"].u[UPPER] * 1e3, found["offset"].u], u, rtol=0.03)
    assert found.dof == pytest.approx(16)


def test_batched_refits_reach_each_sets_own_minimum():
    up = even_directions(20)
    points = up.T[:, :, None] + 0.01 * np.random.default_rng(0).standard_normal((3, 20, 4))
    changes, _ = refit(points, np.linalg.inv(design(up).T @ design(up)), np.full(9, 1e-10))

    def lengths(change, own):
        matrix = np.eye(3)
        matrix[UPPER] += change[:6]
        return np.linalg.norm((own.T - change[6:]) @ matrix.T, axis=1) - 1

    for index in range(4):
        expected = optimize.least_squares(lengths, np.zeros(9), args=[points[:, :, index]]).x
        np.testing.assert_allclose(changes[:, index], expected, atol=1e-6)


def test_many_noisy_rows_on_half_the_sphere_are_not_biased():
    rng = np.random.default_rng(0)
    up = random_directions(60_000, rng)
    outcome = calibrate(recording(read(up[up[:, 2] > -0.3], 80, rng)), draws=100_000)
    assert_holds_truth(outcome.value)


def sweep(count):
    time = np.linspace(0, 1, count)
    height, angle = np.sin(14 * np.pi * time), 46 * np.pi * time
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])


CASES = {
    "30 poses, drawn": (30, 1.0, None, 1000),
    "stated": (14, 1.0, 1.0, 0),
    "stated too small": (20, 1.0, 0.2, 0),
    "one noisy channel": (300, np.array([20, 20, 80]), None, 0),
    "a filtered sweep": (2000, 20.0, None, 0),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_intervals_cover_the_truth(case):
    count, noise, stated, draws = CASES[case]
    figures = datasheet_values(A, "m/s^2")
    truth = {
        "A": np.where(A == 0, np.nan, A),
        "offset": OFFSET,
        "sensitivity": figures[:3],
        "misalignment": np.where(figures[3:] == 0, np.nan, figures[3:]),
    }

    def lab(rng):
        if "sweep" in case:
            raw = read(sweep(count)) + noise * simulate_noise(
                rng, (count, 3), 1, white_noise=1, correlation=0.7
            )
        else:
            raw = read(hand_held.scattered(count, rng), noise, rng)
        return calibrate(recording(raw, stated), draws, rows=True).value, truth

    check_coverage(lab)


def test_nine_poses_with_nothing_stated_have_unknown_uncertainty():
    outcome = calibrate(recording(read(hand_held.scattered(9, np.random.default_rng(0)))), 1000)
    np.testing.assert_allclose(outcome.value["A"].value, A, rtol=1e-7)
    assert np.isnan(outcome.value["offset"].u).all()
    assert "uncertainty_unknown" in outcome.warnings


def test_coverage_of_the_sphere():
    whole, half = coverage(even_directions(400)), coverage(even_directions(400)[:200])
    assert (whole.share, whole.dilution) == (1, pytest.approx(1, abs=0.01))
    # The cap within 60° of the empty pole is a quarter of the sphere.
    assert half.share == pytest.approx(0.75, abs=0.03)
    assert half.gap_deg == pytest.approx(90, abs=3)
    outcome = calibrate(recording(read(even_directions(60)[:30], 0.5)))
    assert "of -z" in outcome.warnings["poor_coverage"]


def test_a_wild_pose_is_named_and_left_out():
    raw = read(hand_held.scattered(30, np.random.default_rng(0)), 0.5)
    raw[6] += 0.03 * (raw[6] - OFFSET)
    outcome = calibrate(recording(raw))
    assert "row 7;" in outcome.warnings["outlier"]
    assert outcome.value["offset"].u.max() < 0.3
    assert_holds_truth(outcome.value)


def test_a_dropout_is_left_out():
    raw = read(hand_held.scattered(30, np.random.default_rng(0)), 0.5)
    raw[4] = 0
    outcome = calibrate(recording(raw))
    assert "row 5;" in outcome.warnings["outlier"]
    assert_holds_truth(outcome.value)


def test_draws_settle_for_poses_on_a_cap():
    outcome = calibrate(recording(read(even_directions(200)[:35], 1)), draws=3000)
    assert outcome.value.diagnostics["draws"] == 3000
    assert outcome.value.diagnostics["monte_carlo_over_linearised"] == pytest.approx(1, abs=0.1)
    assert_holds_truth(outcome.value)


def circle(axis, count=24):
    return hand_held.turn_poses(axis, count, 0, np.random.default_rng(0))


SIX = parse_directions("six")
CONE = circle(2) * 0.8 + [0, 0, 0.6]


@pytest.mark.parametrize(
    ("up", "noise", "message"),
    [
        (even_directions(8), 1, "hold 8 poses, and 9 or more"),
        (np.tile(SIX, (3, 1)), 1, "hold 6 different poses"),
        (circle(1), 1, r"(?s)on one circle.*toward \+y and -y"),
        (circle(1), 150, "on one circle"),
        (CONE, 0, "on one circle"),
        (np.vstack([circle(0), circle(1)]), 1, "do not determine all 9|does not converge"),
        (np.vstack([CONE, -CONE]), 0, "do not determine all 9|does not converge"),
        (np.random.default_rng(0).standard_normal((200, 3)), 0, "does not converge"),
    ],
)
def test_poses_that_cannot_answer_are_refused_with_a_plot(up, noise, message):
    with pytest.raises(DataError, match=message) as error:
        calibrate(recording(read(up, noise)), rows=True)
    assert error.value.plots


def test_faces_placed_roughly_give_wide_cross_terms_not_wrong_ones():
    rng = np.random.default_rng(0)
    outcome = calibrate(recording(read(tilted(np.tile(SIX, (4, 1)), 4, rng), 1, rng)))
    assert "poor_coverage" in outcome.warnings
    assert_holds_truth(outcome.value)


@pytest.mark.parametrize(
    ("magnitude", "unit", "size"),
    [("48.5 uT", "T", 48.5e-6), ("0,485 gauss", "T", 48.5e-6), (48.5, "uT", 48.5), (1, None, 1)],
)
def test_a_magnetometer_waved_about_without_rests(magnitude, unit, size):
    soft = np.array([[1.1, 0.1, 0], [0, 0.9, -0.05], [0, 0, 1]])
    raw = Sensor(soft, np.array([120, -30, 60]), 0.3).read(
        48.5 * sweep(3000), np.random.default_rng(0)
    )
    log = recording(raw, names=["mx", "my", "mz"], unit="uT", rate=50.0)
    outcome = calibrate(log, magnitude=magnitude)
    assert_holds_truth(outcome.value, soft * size / 48.5, [120, -30, 60])
    assert outcome.value.settings["output_unit"] == unit
    assert not outcome.warnings


def test_a_magnetometer_needs_its_magnitude():
    data = recording(read(even_directions(12)), names=["mag_x", "mag_y", "mag_z"])
    with pytest.raises(DataError, match=r"magnitude=48\.5 uT"):
        calibrate(data)
    with pytest.raises(UsageError, match="not the magnitude of a field"):
        calibrate(data, magnitude="48 parsnips")


def test_readings_in_the_wrong_unit_are_noticed():
    assert "implausible_scale" in calibrate(recording(G * even_directions(12), unit="g")).warnings


@pytest.mark.parametrize("layout", ["timed rows", "files", "log", "untimed log", "labels"])
def test_every_layout_gives_the_poses(layout):
    rng = np.random.default_rng(0)
    up, options = hand_held.scattered(14, rng), {}
    if layout == "timed rows":
        data = recording(read(up, 0.2), rate=1.0)
    elif layout == "files":
        raws = [read(np.tile(one, (200, 1)), 3, rng) for one in up]
        data = Dataset(recording(raw, rate=50.0, name=f"p{n}") for n, raw in enumerate(raws))
    elif layout == "labels":
        labels = {"pose": np.repeat(np.arange(14.0), 20)}
        data = recording(read(np.repeat(up, 20, axis=0), 1), extra=labels, rate=100.0)
        options = {"label": "pose"}
    else:
        raw = read(hand_held.hand_held(up, 50, rng).acceleration / G, 3)
        data = recording(raw, rate=50.0 if layout == "log" else None)
    found = calibrate(data, **options).value
    assert found.diagnostics["poses"] == 14
    assert_holds_truth(found, sigmas=6)


def test_an_accelerometer_that_never_rests_is_doubted():
    outcome = run_step("free_poses", recording(read(sweep(3000), 3), rate=50.0))
    assert "no_rests" in outcome.warnings


def test_rows_with_gaps_are_left_out(tmp_path):
    raw = read(even_directions(15), 0.2)
    raw[4, 1] = np.nan
    write_raw(tmp_path / "poses.csv", recording(raw))
    result = proofmass.run("ellipsoid", tmp_path / "poses.csv", skip=["report"])
    assert result["calibration"].diagnostics["poses"] == 14
    assert [warning.code for warning in result.warnings] == ["missing_samples"]


def test_the_demo(tmp_path):
    result, demo = run_demo("ellipsoid", tmp_path, skip=["report"])
    truth = demo.truth["calibration"]
    assert_holds_truth(result["calibration"], truth["A"], truth["offset"])
    assert not result.warnings


@pytest.mark.parametrize(
    ("count", "draws", "said"),
    [(2000, 6000, "made 5,000 of 6,000"), (2001, 6000, "no Monte Carlo")],
)
def test_a_cap_on_the_draws_is_stated(count, draws, said):
    data = recording(read(even_directions(count), 1.0))
    assert said in calibrate(data, draws, rows=True).value.verdict
    assert "Monte Carlo" not in calibrate(data, 0, rows=True).value.verdict


def test_as_its_error_grows_a_pose_is_first_named_and_then_left_out():
    stages = []
    for error in np.linspace(0, 3e-3, 16):
        raw = read(even_directions(40), 1.0)
        raw[6] += error * (raw[6] - OFFSET)
        outcome = calibrate(recording(raw))
        assert all("row 7" in message for message in outcome.warnings.values())
        stages.append((*outcome.warnings, outcome.value.diagnostics["poses"]))
    assert list(dict.fromkeys(stages)) == [(40,), ("suspect_pose", 40), ("outlier", 39)]
