"""A plan's forecast, against the scatter of simulated experiments."""

import numpy as np
import pytest

import proofmass
from proofmass import UsageError
from proofmass.testing import run_step

G, LABS = 9.80665, 4000
FIVE = np.r_[np.eye(3), -np.eye(3)[:2]]


def plan(**options):
    return run_step("plan_calibration", **options)


def test_forecast_for_poses_is_the_scatter_of_least_squares():
    rng, tilt = np.random.default_rng(0), np.radians(0.25) / 1.96
    true = FIVE + np.cross(rng.normal(0, tilt, (LABS, 5, 3)), FIVE)
    raw = G * true + rng.normal(0, 2e-3, true.shape)
    solution = np.linalg.pinv(np.concatenate([raw, np.ones((LABS, 5, 1))], axis=2)) @ (G * FIVE)
    found = plan(poses=FIVE, tilt_deg=0.25, reading_u=2e-3).value
    np.testing.assert_allclose(found["A"].u, solution[:, :3].std(axis=0).T, rtol=0.05)
    np.testing.assert_allclose(found["offset"].u, solution[:, 3].std(axis=0), rtol=0.05)
    assert found.diagnostics["best_addition"] == "-z" and found.model is None


def test_forecast_for_mountings_is_the_scatter_of_least_squares():
    rng, squared = np.random.default_rng(0), (np.array([0, 60, 120]) * np.pi / 30) ** 2
    inward, up = np.eye(3), np.eye(3)[[2, 0, 1]]
    radii = 0.1 + rng.normal(0, 1e-3 / 1.96, (LABS, 3, 1, 1))
    nominal, true = (r * squared[:, None] * inward[:, None] + G * up[:, None] for r in (0.1, radii))
    true += np.cross(rng.normal(0, np.radians(0.25) / 1.96, (LABS, 3, 1, 3)), true)
    raw = true.reshape(LABS, 9, 3) + rng.normal(0, 1e-3, (LABS, 9, 3))
    solution = np.linalg.pinv(np.c_[nominal.reshape(9, 3), np.ones(9)]) @ raw
    mountings = ["+x in +z up", "+y in +x up", "+z in +y up"]
    found = plan(mountings=mountings, speeds_rpm=[0, 60, 120], radius=0.1).value
    np.testing.assert_allclose(found["A"].u, solution[:, :3].std(axis=0).T, rtol=0.05)


def test_forecast_for_an_ellipsoid_has_the_closed_form_and_needs_nine_poses():
    # Without their cross terms, each axis's pair of faces gives its scale and offset.
    six = plan(method="ellipsoid", reading_u=1e-3)
    np.testing.assert_allclose(np.diag(six.value["A"].u), 1e-3 / G / np.sqrt(2))
    np.testing.assert_allclose(six.value["offset"].u, 1e-3 / np.sqrt(2))
    assert "6 of 9" in six.warnings["undetermined"]
    assert not plan(method="ellipsoid", poses="box12").warnings


@pytest.mark.parametrize(
    ("options", "now", "then"),
    [
        ({"poses": ["+z"]}, 3, 6),
        ({"poses": ["+x", "-x", "+y", "-y"]}, 9, 12),
        ({"mountings": "+x in +z up", "speeds_rpm": [0, 90], "radius": 0.1}, 6, 12),
        ({"method": "turntable-gyro", "mountings": ["+x", "+y"], "speeds_rpm": [-9, 9]}, 9, 12),
    ],
)
def test_a_plan_that_falls_short_says_what_to_add(options, now, then):
    outcome = plan(**options)
    assert f"{now} of 12" in outcome.warnings["undetermined"]
    assert outcome.value.tables["additions"]["determined"].value[0] == then
    assert np.isnan(outcome.value["A"].value).any()


def test_an_incomplete_turntable_plan_is_refused():
    with pytest.raises(UsageError, match="speeds_rpm"):
        plan(mountings="+x in +z up")


def test_the_recipe_needs_no_data():
    verdict = proofmass.run("plan", skip="report")["plan"].verdict
    assert "6 poses" in verdict
    assert "Return to the first pose at the end: drift" in verdict


def test_speeds_may_be_in_degrees_per_second():
    rig = {"method": "turntable-gyro", "mountings": ["+x", "+y", "+z"]}
    rpm = run_step("plan_calibration", speeds_rpm=[0, 5, -5], **rig)
    deg_s = run_step("plan_calibration", speeds_deg_s=[0, 30, -30], **rig)
    np.testing.assert_allclose(deg_s.value["A"].u, rpm.value["A"].u)
    assert not deg_s.warnings


@pytest.mark.parametrize(
    "option", [{"speeds_deg_s": [0, 9]}, {"radius": 0.1}, {"tilt_deg": 1}, {"speed_tolerance": 0.1}]
)
def test_a_setting_that_the_method_does_not_depend_on_is_named(option):
    warnings = run_step("plan_calibration", method="ellipsoid", poses="box12", **option).warnings
    assert f"`{next(iter(option))}`" in warnings["setting_ignored"]
