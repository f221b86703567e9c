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
        ahead, tilt = np.radians(high - angles), np.radians(0.1)
        # With +x inward and +z up, +y points backward.
        up = np.array([-tilt * np.cos(ahead), -tilt * np.sin(ahead), np.ones(8)])
        readings = STANDARD_GRAVITY * up + rng.normal(0, 0.1, (3, 1)) + rng.normal(0, 1e-3, (3, 8))
        rests = Recording.from_arrays(dict(zip("xyz", readings, strict=True)), "m/s^2")
        found = run_step("table_tilt", rests, angles_deg=angles).value
        slope = 0.1 * np.array([np.cos(np.radians(high)), np.sin(np.radians(high))])
        return found, {"tilt": 0.1, "high_side": high, "slope": slope}

    check_coverage(lab)
