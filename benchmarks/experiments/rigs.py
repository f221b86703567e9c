"""Turntables, tumble stages and temperature chambers, and logs to correct or convert."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import proofmass
from benchmarks.experiments import USUAL_ROWS, Written
from benchmarks.harness import assert_close
from benchmarks.simulated import IMU_HEADINGS, write_csv
from proofmass import Recording, Result
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.calibration.tumble.simulation import NOISE, TOLERANCE_DEG, stage_force
from proofmass_plugins.calibration.turntable.mountings import parse_mounting
from proofmass_plugins.calibration.turntable.simulation import Turntable
from proofmass_plugins.toolkit.models.calibration_file import write_calibration
from proofmass_plugins.toolkit.models.ieee1293_terms import coefficient_rows, forward
from proofmass_plugins.toolkit.simulation.calibrations import simulated_calibration
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import Sensor, named_columns

RATE = 1000.0
COUNTS_PER_REV = 8192
MOST_STDS = 5  # a result this far from the truth is wrong
AXES = ["ax", "ay", "az"]
Columns = dict[str, np.ndarray]


def near_truth(step: str, truth: dict[str, Any], settings: dict[str, Any]) -> Written:
    def check(result: Result) -> None:
        for name, value in truth.items():
            found = result[step][name]
            assert_close((found.value - value) / found.u, 0, atol=MOST_STDS)

    return Written(check, settings)


def write_log(path: Path, recording: Recording) -> None:
    if path.suffix == ".tdms":
        write_raw(path, recording)
    else:
        columns = {f"{c.name} ({c.unit})": recording[c.name] for c in recording.channels}
        write_csv(path, [{"time (s)": recording.time(), **columns}])


def spun(
    files: Path, factor: int, mountings: Sequence[Any], speeds: Sequence[int], radius: float | None
) -> Written:
    """A file for each mounting, named after ``files``. Without a radius it is a gyroscope."""
    rng, gyroscope = np.random.default_rng(0), radius is None
    sensitivity = 0.038 if gyroscope else 0.3 / STANDARD_GRAVITY
    sensor = Sensor.random(rng, sensitivity=sensitivity, noise=1.5e-3, lsb=1e-4)
    hold = factor * USUAL_ROWS / RATE / (len(mountings) * len(speeds)) - 1
    table = Turntable(RATE, hold, radius_tolerance=5e-4, tilt_deg=0.2)
    for number, written in enumerate(mountings, 1):
        run = table.run(sensor, parse_mounting(written, radius, gyroscope), speeds, rng, gyroscope)
        write_log(files.with_stem(f"{files.stem}{number}"), run)
    settings = {"mountings": mountings, "counts_per_rev": COUNTS_PER_REV, "tilt_deg": 0.2}
    if radius:
        settings |= {"radius": radius, "radius_tolerance": table.radius_tolerance}
    return near_truth("calibration", {"A": sensor.A, "offset": sensor.offset}, settings)


def turntable(folder: Path, factor: int) -> Written:
    ups = {"+x": "+z", "-x": "+z", "+y": "+z", "-y": "+z", "+z": "+x", "-z": "+y"}
    mountings = [f"{axis} in {up} up" for axis, up in ups.items()]
    return spun(folder / "run.tdms", factor, mountings, [0, 50, 80, 100, 120, 135], 0.138)


def turntable_gyro(folder: Path, factor: int) -> Written:
    speeds = [0, 15, 30, 50, -15, -30, -50]
    return spun(folder / "run.csv", factor, ["+x up", "+y up", "+z up"], speeds, None)


def turntable_kalman(folder: Path, factor: int) -> Written:
    mountings = [{"slope_deg": 35, "turn_deg": turn} for turn in (45, 165, 285)]
    return spun(folder / "run.tdms", factor, mountings, [0, 50, 80, 100, 120, 135], 0.15)


def table_tilt(folder: Path, factor: int) -> Written:
    """One log with the encoder: a rest every 45°, and a turn of the table for each factor."""
    rng, tilt, high, rests = np.random.default_rng(0), np.radians(0.15), np.radians(110), 8 * factor
    time = np.arange(factor * USUAL_ROWS) / RATE
    passed, since = np.divmod(time, len(time) / RATE / rests)
    moved = (1 - np.cos(np.pi * np.minimum(since / 2, 1))) / 2  # in the first two seconds
    angle = np.radians(45) * (passed + moved)
    slope = np.sin(tilt) * np.array([-np.cos(high - angle), np.sin(high - angle)])
    on_table = np.vstack([slope, np.full(len(time), np.cos(tilt))])
    raw = (parse_mounting("+x in +z up", None, False).frame @ on_table).T
    columns = named_columns([f"{n} (g)" for n in AXES], raw + rng.normal(0, 2e-3, raw.shape))
    counts = np.floor(angle / (2 * np.pi) * COUNTS_PER_REV) % 2**16
    write_csv(folder / "rests.csv", [{"time (s)": time, **columns, "encoder (count)": counts}])
    return near_truth("tilt", {"tilt": 0.15, "high_side": 110}, {"counts_per_rev": COUNTS_PER_REV})


def positions(
    sensor: np.ndarray, angles: np.ndarray, samples: int, rng: np.random.Generator
) -> Columns:
    """A log that holds each angle for so many samples."""
    levels = np.repeat(forward(sensor, stage_force(angles, rng))[:, 0], samples)
    return {
        "time (s)": np.arange(len(levels)) / RATE,
        "angle (deg)": np.repeat(angles, samples),
        "output (V)": levels + rng.normal(0, NOISE, len(levels)),
    }


def tumble(folder: Path, factor: int) -> Written:
    """One log in steps of 10°, with a turn of the stage for each factor."""
    truth = {"O": 2.51, "K": 0.0255, "K2": 4e-6, "K3": -5e-7}
    sensor, angles = coefficient_rows(1, **truth, delta_o=2e-4), np.arange(0.0, 360, 10)
    rng, samples = np.random.default_rng(0), USUAL_ROWS // len(angles)
    write_csv(folder / "tumble.csv", [positions(sensor, np.tile(angles, factor), samples, rng)])
    settings = {"terms": [*truth, "misalignment"], "angle_tolerance_deg": TOLERANCE_DEG}
    return near_truth("calibration", truth, settings)


def temperature(folder: Path, factor: int) -> Written:
    """A four-point tumble at each of nine temperatures, one log for each."""
    truth = {"O": 2.51, "K": 0.0255, "offset_coefficient": -3e-4, "scale_coefficient": 3e-6}
    rng, angles = np.random.default_rng(0), np.arange(0.0, 360, 90)
    for number, degrees in enumerate(np.arange(-10.0, 71, 10), 1):
        offset = truth["O"] + truth["offset_coefficient"] * (degrees - 25)
        scale = truth["K"] + truth["scale_coefficient"] * (degrees - 25)
        sensor = coefficient_rows(1, O=offset, K=scale, delta_o=scale / 200)
        log = positions(sensor, angles, factor * USUAL_ROWS // 36, rng)
        log["temperature (degC)"] = rng.normal(degrees, 0.02, len(log["time (s)"]))
        write_csv(folder / f"run{number}.csv", [log])
    return near_truth("calibration", truth, {"angle_tolerance_deg": TOLERANCE_DEG})


def thermal_bias(folder: Path, factor: int) -> Written:
    """An IMU at 100 Hz, from room temperature down to -10 °C, up to 60 °C and back."""
    rng, rate, per_kelvin = np.random.default_rng(0), 100, np.repeat([5e-3, 3e-4], 3)
    slope, level = per_kelvin * rng.uniform(0.5, 1.5, 6), [0.1, -0.05, STANDARD_GRAVITY, 0, 0, 0]

    def sweep() -> Iterator[Columns]:
        for rows in np.arange(factor * USUAL_ROWS).reshape(factor, -1):
            rise = -35 * np.sin(np.pi * (1 - np.cos(np.pi * rows / (factor * USUAL_ROWS))))
            readings = level + np.outer(rise - 0.01 * rise**2, slope)
            readings += rng.normal(0, per_kelvin, readings.shape)
            yield {
                "time (s)": rows / rate,
                **named_columns(list(IMU_HEADINGS), readings),
                "temperature (degC)": rng.normal(25 + rise, 0.02),
            }

    write_csv(folder / "sweep.csv", sweep())
    return near_truth("calibration", {"accel_slope": slope[:3], "gyro_slope": slope[3:]}, {})


def turned_by_hand(factor: int) -> np.ndarray:
    time = np.arange(factor * USUAL_ROWS) / RATE
    pitch, roll = 1.2 * np.sin(0.5 * time), 0.4 * time
    up = [np.sin(pitch), np.cos(pitch) * np.sin(roll), np.cos(pitch) * np.cos(roll)]
    return STANDARD_GRAVITY * np.column_stack(up)


def written_log(folder: Path) -> np.ndarray:
    """Load the file that a run wrote beside the experiment's folder."""
    return proofmass.read(folder.parent / "out" / "log.csv").array(AXES)


def apply(folder: Path, factor: int) -> Written:
    rng, force = np.random.default_rng(0), turned_by_hand(factor)
    sensor = Sensor.random(rng, noise=1e-3)
    calibration = simulated_calibration(sensor, AXES, "m/s^2", STANDARD_GRAVITY, rng)
    write_calibration(calibration, folder.parent / "calibration.json", {"simulated": True})
    raw = named_columns(AXES, sensor.read(force, rng))
    write_log(folder / "log.csv", Recording.from_arrays(raw, "V", rate=RATE))
    return Written(
        lambda _: assert_close(written_log(folder), force, atol=0.3),  # the noise is 0.03 m/s²
        {"calibration": folder.parent / "calibration.json"},
    )


def convert(folder: Path, factor: int) -> Written:
    rng = np.random.default_rng(0)
    raw = Sensor.random(rng, noise=1e-3).read(turned_by_hand(factor), rng)
    write_log(folder / "log.tdms", Recording.from_arrays(named_columns(AXES, raw), "V", rate=RATE))
    return Written(lambda _: assert_close(written_log(folder), raw, rtol=0))


EXPERIMENTS = {
    "turntable": turntable,
    "turntable-gyro": turntable_gyro,
    "turntable-kalman": turntable_kalman,
    "table-tilt": table_tilt,
    "tumble": tumble,
    "temperature": temperature,
    "thermal-bias": thermal_bias,
    "apply": apply,
    "convert": convert,
}
