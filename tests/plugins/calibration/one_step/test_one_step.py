"""The estimator, on simulated tables of means."""

import numpy as np
import pytest
from scipy import optimize, stats

from proofmass import DataError, Quantity, Table
from proofmass.testing import check_coverage, run_step
from proofmass_plugins.toolkit.gravity import normal_gravity
from proofmass_plugins.toolkit.models.calibration_file import read_calibration, write_calibration
from proofmass_plugins.toolkit.models.linear import corrector, datasheet_values
from proofmass_plugins.toolkit.poses.directions import parse_directions
from proofmass_plugins.toolkit.simulation.sensor import Sensor, tilted
from proofmass_plugins.toolkit.uncertainty.normals import fast_normals

G = 9.80665
BOX = parse_directions("box12")
# Sosnovskaya, External Measurement System for Robot Dynamics (2017), equations 4.13 and 4.14.
PRINTED_A = G * np.array([[3.454, 0.07, 0.22], [-0.15, 3.359, -0.15], [-0.19, 0.09, 3.278]])
PRINTED_OFFSET = np.array([1.486, 1.484, 1.547])


def table(raw, up, raw_u=np.nan, reference_u=np.nan, gravity=G):
    axes = "xyz"[: raw.shape[1]]
    raw_u, reference_u = (np.broadcast_to(u, raw.shape) for u in (raw_u, reference_u))
    names = [f"p{number}" for number in range(len(raw))]
    columns = {"source": names, "pose": names}
    for i, axis in enumerate(axes):
        columns[axis] = Quantity(raw[:, i], "V", raw_u[:, i])
        columns[f"reference_{axis}"] = Quantity(G * up[:, i], "m/s^2", reference_u[:, i])
    return Table(
        columns,
        metadata={
            "channels": list(axes),
            "reference": [f"reference_{a}" for a in axes],
            "gravity": gravity,
        },
    )


def exact(up):
    return Sensor(PRINTED_A, PRINTED_OFFSET).read(G * up, None)


def test_the_published_sensitivities_and_angles():
    found = run_step("one_step", table(exact(BOX), BOX)).value
    np.testing.assert_allclose(found["A"].value, PRINTED_A, rtol=1e-10)
    np.testing.assert_allclose(found["sensitivity"].value, [0.290, 0.298, 0.305], atol=5e-4)
    np.testing.assert_allclose(
        found["misalignment"].value, [-2.5, 3.4, -1.2, 1.6, 3.6, 2.5], atol=0.1
    )
    assert (found["A"].unit, found["sensitivity"].unit) == ("m/s^2/V", "V/g")


def test_the_box_case():
    half, two = np.radians([0.5, 2])
    faces = np.where(BOX[:6] == 0, np.sin(half), 1 - np.cos(half))
    edges = np.where(
        BOX[6:] == 0, np.sqrt(2) * np.sin(two), np.sin(np.pi / 4 + half) - np.cos(two) / np.sqrt(2)
    )
    poses = table(exact(BOX), BOX, 0.003 / 1.96, G * np.vstack([faces, edges]) / 1.96)
    found = run_step("one_step", poses).value
    expected = [[0.031, 0.044, 0.040], [0.043, 0.026, 0.045], [0.044, 0.043, 0.025]]
    np.testing.assert_allclose(np.ptp(found["A"].interval95, axis=0) / 2 / G, expected, rtol=0.05)
    np.testing.assert_allclose(np.ptp(found["offset"].interval95, axis=0) / 2, 0.002, atol=5e-4)
    assert found.diagnostics["monte_carlo_over_linearised"] == pytest.approx(1, abs=0.02)


# Poses, axes, the rig's true tilt, the readings' known noise, and what the user states.
CASES = {
    "stated": (BOX, 3, 0.5, 2e-4, {"tilt_deg": 0.5}),
    "stated, six faces": (BOX[:6], 3, 0.5, 2e-5, {"tilt_deg": 0.5, "draws": 1000}),
    "stated too small": (BOX, 3, 1.0, 1e-4, {"tilt_deg": 0.2, "draws": 1000}),
    "not stated": (BOX, 3, 0.5, 1e-4, {}),
    "not stated, noise alone": (BOX, 3, 0, 1e-3, {}),
    "not stated, six faces": (BOX[:6], 3, 0.1, 1e-3, {}),
    "weighted": (BOX, 3, 0.5, 1e-4, {"tilt_deg": 0.5, "weighted": True, "draws": 1000}),
    "two axes": (BOX, 2, 0.5, 1e-4, {"tilt_deg": 0.5}),
    "one axis": (BOX, 1, 0.5, 1e-4, {"tilt_deg": 0.5}),
}
# With these, few residuals or none can tell tilt from a sensor's unsteadiness.
UNSURE = {
    "six faces": (BOX[:6], 3, {}),
    "weighted": (BOX, 3, {"weighted": True}),
    "two axes": (BOX, 2, {}),
    "one axis": (BOX, 1, {}),
}


def simulated(rng, up, axes, tilt, noise, options, unsteady=0.0):
    sensor = Sensor.random(rng, axes, noise=np.hypot(noise, unsteady))
    raw = sensor.read(G * tilted(up, tilt, rng)[:, :axes], rng)
    found = run_step("one_step", table(raw, up, noise), **{"draws": 0} | options).value
    figures = datasheet_values(sensor.A, "m/s^2")
    truth = {"A": sensor.A, "offset": sensor.offset, "sensitivity": figures[:axes]}
    return found, truth | ({"misalignment": figures[axes:]} if axes > 1 else {})


@pytest.mark.parametrize(
    "case",
    [
        c if c in ("stated", "not stated") else pytest.param(c, marks=pytest.mark.slow)
        for c in CASES
    ],
)
def test_intervals_cover_the_truth(case):
    check_coverage(lambda rng: simulated(rng, *CASES[case]))


@pytest.mark.slow
@pytest.mark.parametrize("case", UNSURE)
def test_intervals_cover_labs_with_any_mix_of_tilt_and_unsteadiness(case):
    up, axes, options = UNSURE[case]

    def lab(rng):
        mix = rng.uniform(0, np.pi / 2)  # 0.5° of tilt moves a reading by 1.3 mV rms
        return simulated(rng, up, axes, 0.5 * np.cos(mix), 1e-4, options, 1.3e-3 * np.sin(mix))

    check_coverage(lab)


@pytest.mark.slow
@pytest.mark.parametrize("case", UNSURE)
@pytest.mark.parametrize(("tilt", "unsteady"), [(0.5, 0), (0, 1.3e-3)])
def test_at_either_extreme_of_that_mix_intervals_are_not_too_narrow(case, tilt, unsteady):
    up, axes, options = UNSURE[case]
    rng, held = np.random.default_rng(0), []
    for _ in range(400):
        found, truth = simulated(rng, up, axes, tilt, 1e-4, options, unsteady)
        low, high = found["sensitivity"].interval95
        held.append((low < truth["sensitivity"]) & (truth["sensitivity"] < high))
    assert np.mean(held) > 0.92


def test_one_axis_with_nothing_stated_is_the_textbook_line():
    rng = np.random.default_rng(0)
    level = np.linspace(-1, 1, 7)[:, None]
    raw = 1.5 + 0.3 * level + 1e-3 * rng.standard_normal(level.shape)
    found = run_step("one_step", table(raw, level, gravity=None), draws=0).value
    line = stats.linregress(raw[:, 0], G * level[:, 0])
    assert found["A"].value[0, 0] == pytest.approx(line.slope)
    assert found["A"].u[0, 0] == pytest.approx(line.stderr)
    assert np.ptp(found["A"].interval95) / 2 == pytest.approx(
        stats.t.ppf(0.975, 5) * line.stderr, rel=0.01
    )


def test_the_weighted_fit_minimises_errors_in_both_variables():
    rng = np.random.default_rng(0)
    raw_u, reference_u = rng.uniform(1e-3, 5e-3, (12, 3)), rng.uniform(0.02, 0.2, (12, 3))
    raw = exact(
        BOX + 0.5 * reference_u / G * rng.standard_normal((12, 3))
    ) + 0.5 * raw_u * rng.standard_normal((12, 3))

    def errors(v):
        true = v[12:].reshape(12, 3)
        physical = (true - v[9:12]) @ v[:9].reshape(3, 3).T
        return np.r_[((true - raw) / raw_u).ravel(), ((physical - G * BOX) / reference_u).ravel()]

    peer = optimize.least_squares(
        errors, np.r_[PRINTED_A.ravel(), PRINTED_OFFSET, raw.ravel()], xtol=1e-14, ftol=1e-14
    )
    found = run_step(
        "one_step", table(raw, BOX, raw_u, reference_u), weighted=True, draws=20_000
    ).value
    np.testing.assert_allclose(found.vector, peer.x[:12], atol=1e-5)
    np.testing.assert_allclose(
        np.diag(found.covariance), np.diag(np.linalg.inv(peer.jac.T @ peer.jac))[:12], rtol=0.06
    )


def test_no_redundancy_and_nothing_stated_is_unknown_not_zero():
    up = parse_directions(["+x", "+y", "+z", "-z"])
    unknown = run_step("one_step", table(exact(up), up, 1e-5))
    assert np.isnan(unknown.value["A"].u).all()
    assert np.isnan(unknown.value["sensitivity"].interval95).all()
    assert "uncertainty_unknown" in unknown.warnings
    assert (
        run_step("one_step", table(exact(up), up), tilt_deg=0.5, draws=0).value["A"].u > 0
    ).all()


@pytest.mark.parametrize("options", [{}, {"tilt_deg": 0.1}])
def test_a_misplaced_pose_is_named(options):
    rng = np.random.default_rng(0)
    actual = tilted(BOX, 0.1, rng)
    actual[7] = parse_directions([[-1, -1, 0.08]])[0]
    outcome = run_step(
        "one_step",
        table(exact(actual) + rng.normal(0, 5e-5, (12, 3)), BOX, 5e-5),
        draws=0,
        **options,
    )
    assert outcome.value.diagnostics["suspect_pose"] == "p7"
    assert ("excess_scatter" in outcome.warnings) == bool(options)
    assert (
        outcome.value.diagnostics["cost_without_misalignment"].value
        > 3 * outcome.value.diagnostics["cost"].value
    )


def test_residuals_scatter_as_their_stated_uncertainty_says():
    rng = np.random.default_rng(0)
    stated = run_step("one_step", table(exact(BOX), BOX, 1e-4), tilt_deg=0.5, draws=0).value
    residuals = []
    for _ in range(2000):
        raw = exact(tilted(BOX, 0.5, rng)) + rng.normal(0, 1e-4, (12, 3))
        columns = np.column_stack([raw, np.ones(12)])
        residuals.append(G * BOX - columns @ np.linalg.lstsq(columns, G * BOX)[0])
    u = stated.tables["residuals"].uncertainties(list("xyz"))
    np.testing.assert_allclose(u, np.std(residuals, axis=0), rtol=0.07)


def test_sound_poses_are_seldom_suspect():
    rng = np.random.default_rng(0)
    raws = [exact(tilted(BOX, 0.5, rng)) + rng.normal(0, 1e-4, (12, 3)) for _ in range(200)]
    alarms = sum(
        "suspect_pose" in run_step("one_step", table(raw, BOX, 1e-4), draws=0).warnings
        for raw in raws
    )
    assert alarms <= 8


def test_coplanar_poses_say_which_pose_to_add():
    up = BOX[[0, 1, 2, 3, 6, 7]]
    with pytest.raises(
        DataError, match=r"(?s)only 9 of the 12.*third column.*\+z up and one with -z up"
    ):
        run_step("one_step", table(exact(up), up))


def test_a_dead_channel_is_named():
    raw = exact(BOX)
    raw[:, 1] = np.random.default_rng(0).normal(1.5, 1e-3, 12)
    with pytest.raises(DataError, match="'y' does not follow"):
        run_step("one_step", table(raw, BOX))


def test_a_saved_calibration_applies_with_its_full_covariance(tmp_path):
    write_calibration(
        run_step("one_step", table(exact(BOX), BOX, 1e-3), tilt_deg=1, draws=0).value,
        tmp_path / "c.json",
    )
    saved = read_calibration(tmp_path / "c.json")
    raw = exact(BOX[:2] * 3)
    values, u = corrector(saved)(raw, {})
    draws = np.random.default_rng(0).multivariate_normal(saved.vector, saved.covariance, 40_000)
    sampled = np.einsum("cij,cnj->cni", draws[:, :9].reshape(-1, 3, 3), raw - draws[:, None, 9:])
    np.testing.assert_allclose(values, 3 * G * BOX[:2], atol=1e-9)
    np.testing.assert_allclose(u, sampled.std(axis=0), rtol=0.02)


def test_the_fast_normal_numbers_are_normal_and_independent():
    drawn = fast_normals(np.random.default_rng(0), (3, 66_667))
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 0.01
    assert stats.kurtosis(drawn.ravel()) == pytest.approx(0, abs=0.04)
    cosines, sines = drawn.ravel()[:100_000], drawn.ravel()[100_001:]
    assert np.corrcoef(cosines**2, sines**2)[0, 1] == pytest.approx(0, abs=0.012)


def test_normal_gravity():
    assert normal_gravity(60, 100) == pytest.approx(9.818861, abs=1e-5)
    assert normal_gravity(90) == pytest.approx(9.8321849378, abs=1e-9)
