import numpy as np
import pytest

import proofmass
from proofmass import DataError, Recording
from proofmass.testing import check_coverage, run_step
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.simulation.files import write_raw
from tests.plugins.calibration.turntable.test_turntable import OFFSET, A, run


def test_tilt_from_rests_in_one_log_with_an_encoder(tmp_path):
    log = run(
        speeds=[0, 7] * 7 + [0], hold=2.0, ramp=0.2, reference="deg", level_deg=0.3, noise=2e-4
    )
    write_raw(tmp_path / "log.tdms", log)
    with pytest.raises(DataError, match="calibration"):
        proofmass.run("table-tilt", tmp_path / "log.tdms", skip="report")
    rows = [np.eye(3), A, OFFSET[:, None]]
    (tmp_path / "a.calib").write_text(" ".join(str(v) for r in rows for v in r.ravel()), "ascii")
    settings = {"calibration": tmp_path / "a.calib"}
    found = proofmass.run("table-tilt", tmp_path / "log.tdms", settings=settings, skip="report")
    assert found["tilt"]["tilt"].value == pytest.approx(0.3, abs=0.005)
    assert found["tilt"]["high_side"].value == pytest.approx(np.degrees(1), abs=1)


def test_tilt_needs_rests_around_the_turn():
    rests = Recording.from_arrays({"x": [0, 0], "y": [0, 0], "z": [1, 1]}, "g")
    with pytest.raises(DataError, match="too few"):
        run_step("table_tilt", rests, angles_deg=[0, 180])


@pytest.mark.slow
def test_intervals_of_the_tables_tilt_hold_the_truth():
    angles = np.arange(0, 360, 45)

    def lab(rng):
        high = rng.uniform(30, 330)
        # The sensor is mounted within 1° about the vertical.
        ahead, tilt = np.radians(high - angles + rng.normal(0, 1 / 1.96)), np.radians(0.1)
        # With +x inward and +z up, +y points backward.
        up = np.array([-tilt * np.cos(ahead), -tilt * np.sin(ahead), np.ones(8)])
        readings = STANDARD_GRAVITY * up + rng.normal(0, 0.1, (3, 1)) + rng.normal(0, 1e-3, (3, 8))
        rests = Recording.from_arrays(dict(zip("xyz", readings, strict=True)), "m/s^2")
        found = run_step("table_tilt", rests, angles_deg=angles).value
        slope = 0.1 * np.array([np.cos(np.radians(high)), np.sin(np.radians(high))])
        return found, {"tilt": 0.1, "high_side": high, "slope": slope}

    check_coverage(lab)


def tilted_log():
    """Five seconds at each of eight angles, on a table 0.3° high at 60°; the third is spoilt."""
    angles = np.repeat(np.arange(0.0, 360, 45), 250)
    ahead, tilt = np.radians(60 - angles), np.radians(0.3)
    up = np.array(
        [-tilt * np.cos(ahead) + 0.01 * (angles == 90), -tilt * np.sin(ahead), 1 + 0 * ahead]
    )
    readings = up + np.random.default_rng(0).normal(0, 1e-4, up.shape)
    return Recording.from_arrays(dict(zip("xyz", readings, strict=True)), "g", rate=50.0)


@pytest.mark.parametrize(
    "options",
    [
        {"angles_deg": list(range(0, 360, 45))},
        {"angles_deg": [0, 45, 135, 180, 225, 270, 315]},
        {"sections": {str(45 * at): (5 * at + 1, 5 * at + 4) for at in range(8)}},
    ],
)
def test_rests_are_stated_and_excluded(options):
    found = run_step("table_tilt", tilted_log(), exclude=[3], **options)
    assert found.value["tilt"].value == pytest.approx(0.3, abs=0.002)
    assert found.value.tables["rests"]["section"].value.tolist() == [1, 2, 4, 5, 6, 7, 8]
    assert not found.warnings


def test_an_error_about_the_count_lists_the_rests():
    with pytest.raises(DataError, match=r"rest 8 \(35.* to (39.*|40) s\)"):
        run_step("table_tilt", tilted_log(), angles_deg=[0, 120, 240])


def test_an_encoder_that_is_not_read_is_named():
    options = {"angles_deg": list(range(0, 360, 45)), "counts_per_rev": 100}
    warnings = run_step("table_tilt", tilted_log(), **options).warnings
    assert "`counts_per_rev`" in warnings["setting_ignored"]
