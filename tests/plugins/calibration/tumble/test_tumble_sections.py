"""Tumbles in one log: noisy, stated and excluded positions, and settings that go unused."""

import numpy as np
import pytest

import proofmass
from proofmass import DataError, Recording
from proofmass.testing import run_step
from proofmass_plugins.toolkit.simulation.files import write_raw

ANGLES = [0, 90, 180, 270, 45]
TIMES = [(10.0 * at + 1, 10.0 * at + 7) for at in range(10)]


def log(angles=ANGLES, noise=1e-3, offset=0.03, column=False):
    """Eight seconds at each angle and two between them, at 40 Hz, with a scale of 0.98."""
    time = np.arange(400 * len(angles) - 80) / 40
    knots = np.add.outer(10 * np.arange(len(angles)), [0, 8]).ravel()
    angle, noise, offset = (
        np.interp(time, knots, np.repeat(np.broadcast_to(held, len(angles)), 2))
        for held in (angles, noise, offset)
    )
    z = offset - 0.98 * np.cos(np.radians(angle)) + np.random.default_rng(3).normal(0, noise)
    arrays, units = {"z": z}, {"z": "g"}
    if column:
        arrays["angle"], units["angle"] = angle, "deg"
    return Recording.from_arrays(arrays, units, rate=40.0)


def fitted(folder, recording, recipe="tumble", allowed=(), **settings):
    write_raw(folder / "log.csv", recording)
    result = proofmass.run(recipe, folder / "log.csv", settings=settings, skip=["report"])
    assert result["calibration"]["O"].value == pytest.approx(0.03, abs=1e-3)
    assert result["calibration"]["K"].value == pytest.approx(0.98 / 9.80665, rel=1e-3)
    assert {warning.code for warning in result.warnings} <= set(allowed)
    return result


@pytest.mark.parametrize("noise", [[1, 8, 1, 8, 6], [1, 1, 1, 10, 1], [1, 3, 1, 3, 2]])
def test_positions_that_a_servo_shakes_are_found(noise, tmp_path):
    result = fitted(tmp_path, log(noise=1e-3 * np.array(noise)), angle=ANGLES)
    assert len(result["poses"]) == 5


def test_the_offset_is_added_to_the_stated_angles(tmp_path):
    fitted(tmp_path, log(), angle=[angle - 90 for angle in ANGLES], angle_offset_deg=90)


@pytest.mark.parametrize("form", ["{}", "{}deg", "pos_{}"])
def test_labels_are_angles(form, tmp_path):
    sections = {form.format(angle): span for angle, span in zip(ANGLES, TIMES, strict=False)}
    residuals = fitted(tmp_path, log(), sections=sections)["calibration"].tables["residuals"]
    np.testing.assert_allclose(residuals.array(["start", "stop"]), TIMES[:5])


@pytest.mark.parametrize("angle", [ANGLES, [0, 180, 270, 45], None])
def test_an_excluded_position_leaves_the_others_their_numbers(angle, tmp_path):
    spoilt = log(offset=[0.03, 0.1, 0.03, 0.03, 0.03], column=not angle)
    result = fitted(tmp_path, spoilt, angle=angle, exclude=[2])
    assert result["calibration"].tables["residuals"]["section"].value.tolist() == [1, 3, 4, 5]


@pytest.mark.parametrize("reading", [{"band_hz": [0, 4]}, {"resample_hz": 15}, {"during": [3, 46]}])
@pytest.mark.parametrize("column", [False, True])
def test_conditioned_logs_keep_their_times(reading, column, tmp_path):
    # A filter spreads the motion into a labelled position, and leaves the label as it is.
    allowed = ["trimmed", "not_filtered"] if column and "during" not in reading else []
    angle = None if column else ANGLES
    result = fitted(tmp_path, log(column=column), allowed=allowed, angle=angle, **reading)
    assert 39.9 <= result["poses"]["start"].value[-1] < 43


@pytest.mark.parametrize("angle", [[0, 90, 180], None])
def test_an_error_about_the_count_lists_the_positions(angle):
    with pytest.raises(DataError, match=r"position 5 \(40.* to 4[78].* s\)"):
        run_step("tumble_poses", log(), angle=angle)


def test_a_stated_position_in_which_the_stage_turns_is_kept():
    found = run_step("tumble_poses", log(column=True), sections=[(1, 9), *TIMES[1:5]])
    assert len(found.value) == 5 and "as stated" in found.warnings["moving"]


def test_temperature_takes_sections_and_an_angle_offset(tmp_path):
    held = [(angle, celsius) for celsius in (5, 25, 45) for angle in ANGLES[:4]]
    recording = log([a for a, _ in held], offset=[0.03 + 1e-3 * (c - 25) for _, c in held])
    sections = {
        f"{angle + 10}deg {celsius}C": (10 * at + 1, 10 * at + 7)
        for at, (angle, celsius) in enumerate(held)
    }
    settings = {"sections": sections, "angle_offset_deg": -10, "exclude": [(2, 3)]}
    found = fitted(tmp_path, recording, "temperature", **settings, **{"raw.time_unit": "s"})
    assert found["calibration"]["offset_coefficient"].value == pytest.approx(1e-3, rel=0.01)
    assert found["calibration"].tables["positions"]["samples"].value[:2].tolist() == [200, 240]


@pytest.mark.parametrize(
    ("setting", "options"),
    [
        ("temperature_unit", {"temperature_unit": "K"}),
        ("sections", {"sections": dict(zip(["0", "45", "90", "135", "180"], TIMES, strict=False))}),
    ],
)
def test_unused_settings_are_named(setting, options):
    warnings = run_step("tumble_poses", log(), angle=ANGLES, **options).warnings
    assert f"`{setting}` was not used" in warnings["setting_ignored"]


@pytest.mark.parametrize("option", [{"angle_offset_deg": 5}, {"gravity": 9.8}, {"exclude": [1]}])
def test_a_table_of_calibrations_names_the_settings_of_a_tumble(option):
    columns = {"temperature": [0, 20, 40], "O": [1, 2, 3.1], "K": [5, 5.1, 5.3]}
    table = Recording.from_arrays(columns, {"temperature": "degC", "O": "V", "K": "V/g"})
    warnings = run_step("temperature_model", table, **option).warnings
    assert f"`{next(iter(option))}` was not used" in warnings["setting_ignored"]
