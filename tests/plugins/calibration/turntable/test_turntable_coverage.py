"""The 95 % intervals of the turntable methods, over 500 simulated labs each."""

from dataclasses import replace

import numpy as np
import pytest

from proofmass import Dataset
from proofmass.testing import run_step
from proofmass_plugins.calibration.turntable.mountings import parse_mounting
from proofmass_plugins.calibration.turntable.simulation import Turntable
from proofmass_plugins.toolkit.models.linear import datasheet_values
from proofmass_plugins.toolkit.simulation.sensor import Sensor

pytestmark = pytest.mark.slow
TABLE = Turntable(rate=50, hold=3, ramp=0.5, counts_per_rev=4096)
RIG = {"radius_tolerance": 1e-3, "tilt_deg": 0.3}
SIX = ["+x in +z up", "-x in +z up", "+y in +z up", "-y in +z up", "+z in +x up", "-z in +y up"]
BLOCKS = [{"slope_deg": 35, "turn_deg": turn} for turn in (45, 165, 285)]


def lab_of(mountings, speeds, table, stated, gyroscope=False, kalman=False, axes=3, **noise):
    def lab(rng):
        sensor = Sensor.random(rng, axes, **({"noise": 1e-3} | noise))
        data = Dataset(
            table.run(sensor, parse_mounting(m, 0.15, gyroscope), speeds, rng, gyroscope).replace(
                name=f"run{number}"
            )
            for number, m in enumerate(mountings)
        )
        plateaus = run_step(
            "turntable_plateaus",
            data,
            sensor="gyroscope" if gyroscope else "accelerometer",
            mountings=mountings,
            radius=0.15,
            counts_per_rev=table.counts_per_rev,
            clock_tolerance=0,  # the simulated clock is true
            **stated,
        ).value
        if kalman:
            found = run_step("turntable_kalman", plateaus, data, smoothing=0.5).value
        else:
            found = run_step("turntable_fit", plateaus).value
        figures = datasheet_values(sensor.A, "rad/s" if gyroscope else "m/s^2")
        truth = {"A": sensor.A, "offset": sensor.offset, "sensitivity": figures[:axes]}
        truth |= {"misalignment": figures[3:]} if axes == 3 else {}
        known = {k: np.where(np.isnan(found[k].value), np.nan, v) for k, v in truth.items()}
        return found, {k: v for k, v in known.items() if not np.isnan(v).all()}

    return lab


CASES = {
    "stated tolerances": lab_of(SIX[::2], [0, 80, 120], replace(TABLE, **RIG), RIG),
    "no tolerance stated": lab_of(SIX, [0, 120], replace(TABLE, **RIG), {}),
    "correlated noise alone": lab_of(
        SIX[::2], [0, 80, 120], TABLE, {"radius_tolerance": 0, "tilt_deg": 0}, correlation=0.5
    ),
    "one mounting": lab_of(SIX[:1], [0, 80, 120], replace(TABLE, **RIG), RIG),
    "three-axis gyroscope": lab_of(
        ["+x", "+y", "+z"], [-30, 0, 30], replace(TABLE, tilt_deg=0.3), {"tilt_deg": 0.3}, True
    ),
    "one-axis gyroscope": lab_of(["+z"], [-30, 0, 30], TABLE, {"tilt_deg": 0}, True, axes=1),
    "gyroscope of unstated tilt": lab_of(
        ["+z"], [-30, 0, 30], replace(TABLE, tilt_deg=1), {}, True
    ),
    "Kalman filter": lab_of(BLOCKS, [0, 120], replace(TABLE, **RIG), RIG, kalman=True),
    "ramps with a delay": lab_of(
        SIX[:1],
        [0, 100, 0],
        replace(TABLE, ramp=4, delay=0.01, counts_per_rev=16384),
        {"radius_tolerance": 0, "tilt_deg": 0, "ramps": True},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_intervals_hold_the_truth(case, check_coverage_or_width):
    check_coverage_or_width(CASES[case])
