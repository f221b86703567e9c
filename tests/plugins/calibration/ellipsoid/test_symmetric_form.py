"""The ellipsoid's symmetric form, against SciPy's fit of a symmetric matrix. Data are simulated."""

import numpy as np
import pytest
from scipy import linalg, optimize
from scipy.spatial.transform import Rotation

import proofmass
from proofmass import Recording
from proofmass.testing import run_step
from proofmass_plugins.calibration.ellipsoid.symmetric import symmetric

FIELD_UT = 48.5
SOFT_IRON = np.array([[1.1, 0.2, -0.1], [0.2, 0.8, 0.15], [-0.1, 0.15, 1.3]])
HARD_IRON = np.array([20.0, -35.0, 8.0])
CHANNEL_NOISE = 1 / np.linalg.norm(SOFT_IRON, axis=0)  # alike once calibrated
UPPER = np.triu_indices(3)


def compass(noise=0.1):
    rng = np.random.default_rng(0)
    field = rng.standard_normal((40, 3))
    field /= np.linalg.norm(field, axis=1, keepdims=True)
    errors = noise * CHANNEL_NOISE * rng.standard_normal(field.shape)
    return field, FIELD_UT * field @ np.linalg.inv(SOFT_IRON) + HARD_IRON + errors


def calibrate(raw, unit="uT", magnitude="48.5 uT", **options):
    data = Recording.from_arrays(dict(zip("xyz", raw.T, strict=True)), dict.fromkeys("xyz", unit))
    poses = run_step("free_poses", data, magnitude=magnitude).value
    return run_step("ellipsoid", poses, **options).value


def unpacked(vector):
    matrix = np.zeros((3, 3))
    matrix[UPPER] = matrix.T[UPPER] = vector[:6]
    return matrix


def test_it_gives_the_soft_iron_matrix_and_the_fields_directions():
    field, raw = compass(noise=0)
    found = calibrate(raw, form="symmetric")
    np.testing.assert_allclose(found["A"].value, 1e-6 * SOFT_IRON, rtol=1e-8)
    np.testing.assert_allclose(found["offset"].value, HARD_IRON, rtol=1e-8)
    directions = found.tables["residuals"].array([f"direction_{axis}" for axis in "xyz"])
    np.testing.assert_allclose(directions, field, atol=1e-8)
    assert "form=" not in found.verdict


@pytest.mark.parametrize("draws", [0, 10_000])
def test_its_covariance_intervals_and_budget_are_scipys(draws):
    field, raw = compass()
    peer = optimize.least_squares(
        lambda vector: np.linalg.norm((raw - vector[6:]) @ unpacked(vector), axis=1) - FIELD_UT,
        np.r_[SOFT_IRON[UPPER], HARD_IRON],
    )
    gain, shares = np.linalg.pinv(peer.jac), (field @ SOFT_IRON) ** 2 @ CHANNEL_NOISE**2
    covariance = gain * (shares / shares.mean()) @ gain.T * 2 * peer.cost / 31
    u = np.sqrt(np.diag(covariance))
    found = calibrate(raw, form="symmetric", draws=draws)
    assert np.all(np.abs(1e6 * found["A"].value - unpacked(peer.x)) < 0.05 * unpacked(u))
    chosen, scale = np.r_[3 * UPPER[0] + UPPER[1], 9:12], np.r_[[1e6] * 6, 1, 1, 1] / u
    ours = found.covariance[np.ix_(chosen, chosen)] * np.outer(scale, scale)
    np.testing.assert_allclose(ours, covariance / np.outer(u, u), atol=0.06)
    half = 1e6 * np.ptp(found["A"].interval95, axis=0) / 2
    np.testing.assert_allclose(half, 2.04 * unpacked(u), rtol=0.05)  # Student's t on 31 dof
    assert np.all(found.headline["misalignment"].u > 0)
    assert "other" not in found.tables["uncertainty_budget"]["source"].value


def test_the_triangular_form_tells_a_compass_how_far_it_turns_the_frame():
    _, raw = compass(noise=0)
    found = calibrate(raw, draws=0)
    turn = np.degrees(Rotation.from_matrix(linalg.polar(found["A"].value)[0]).magnitude())
    assert turn > 5
    assert f"turns the frame by {turn:.2f}°" in found.verdict
    assert "`form=symmetric`" in found.verdict
    assert "`form=symmetric`" in calibrate(raw, None, 1, draws=0).verdict
    assert "form=" not in calibrate(raw / FIELD_UT, "g", None, draws=0).verdict


def test_a_failed_draw_stays_failed():
    roots = symmetric(np.stack([SOFT_IRON, np.full((3, 3), np.nan)], axis=2))
    np.testing.assert_allclose(roots[..., 0], SOFT_IRON)
    assert np.isnan(roots[..., 1]).all()


def test_the_recipe_takes_the_form(tmp_path):
    np.savetxt(tmp_path / "m.csv", compass()[1], delimiter=",", header="mx,my,mz", comments="")
    settings = {"unit": "uT", "magnitude": "48.5 uT", "form": "symmetric", "draws": 0}
    matrix = proofmass.run("ellipsoid", tmp_path / "m.csv", settings=settings)["calibration"][
        "A"
    ].value
    np.testing.assert_array_equal(matrix, matrix.T)
