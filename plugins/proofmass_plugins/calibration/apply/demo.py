"""A simulated recording, and calibrations to correct it with."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.models.calibration_file import write_calibration
from proofmass_plugins.toolkit.simulation.calibrations import simulated_calibration
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import Sensor

_ACCELEROMETER = ["ax", "ay", "az"]


def apply(folder: Path, rng: np.random.Generator) -> Demo:
    """A log of a sensor turned by hand, and a folder of calibrations of it and of another."""
    sensors = {serial: Sensor.random(rng, noise=1e-3) for serial in ("A17", "B02")}
    history = {"2023-05-02": "A17", "2024-02-19": "A17", "2024-03-04": "B02", "2024-09-30": "A17"}
    (folder / "calibrations").mkdir()
    for day, serial in history.items():
        estimate = simulated_calibration(
            sensors[serial], _ACCELEROMETER, "m/s^2", STANDARD_GRAVITY, rng
        )
        origin = {"serial": serial, "date": day, "simulated": True}
        write_calibration(estimate, folder / "calibrations" / f"{serial}-{day}.json", origin)
    time = np.arange(4000) / 200
    pitch, roll = 1.2 * np.sin(0.5 * time), 0.4 * time
    up = np.array([np.sin(pitch), np.cos(pitch) * np.sin(roll), np.cos(pitch) * np.cos(roll)])
    raw = sensors["A17"].read(STANDARD_GRAVITY * up.T, rng)
    log = Recording.from_arrays(dict(zip(_ACCELEROMETER, raw.T, strict=True)), "V", rate=200)
    write_raw(folder / "log.tdms", log)
    settings = {"calibration": "calibrations", "serial": "A17", "date": "2024-06-11"}
    return Demo(settings, {"calibration": {"A": sensors["A17"].A, "offset": sensors["A17"].offset}})
