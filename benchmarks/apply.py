"""Applying an IMU's two calibrations, against imucal: on arrays, and from file to file."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from imucal.management import load_calibration_info

import proofmass
from benchmarks.harness import Figure, assert_close, best_times, faster
from proofmass import Estimate, Quantity, Recording
from proofmass.testing import run_step
from proofmass_plugins.toolkit.models.linear import model_settings

SAMPLES, ROWS = 5_000_000, 300_000
NAMES = [f"{sensor}_{axis}" for sensor in ("acc", "gyr") for axis in "xyz"]


def calibrations(rng: np.random.Generator) -> list[Estimate]:
    """Make an accelerometer's and a gyroscope's, with g-sensitivity and full covariances."""
    found = []
    for names, unit, scale in ((NAMES[:3], "m/s^2", 208), (NAMES[3:], "rad/s", 940)):
        values = {
            "A": (np.eye(3) + rng.normal(0, 0.02, (3, 3))) / scale,
            "offset": rng.normal(size=3),
        }
        settings = model_settings(names, "count", unit, [[-3e4] * 3, [3e4] * 3])
        if unit == "rad/s":
            values["g_sensitivity"] = rng.normal(0, 0.01, (3, 3))
            settings["needs"] = {"acceleration": "m/s^2"}
        root = rng.normal(0, 1e-6, [sum(value.size for value in values.values())] * 2)
        parameters = {name: Quantity(value) for name, value in values.items()}
        model = "linear_g" if unit == "rad/s" else "linear"
        found.append(Estimate(parameters, root @ root.T, model=model, settings=settings))
    return found


def measure(scratch: Path) -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    pair, raw = calibrations(rng), np.round(rng.normal(0, 2000, (6, SAMPLES)))
    run_step("export_calibration", *pair, formats=["imucal", "proofmass"], out=scratch / "imu")
    peer = load_calibration_info(scratch / "imu" / "imucal.json")
    recording = Recording.from_arrays(dict(zip(NAMES, raw, strict=True)), "count", rate=200)
    results = {}

    def ours(uncertainty: bool) -> None:
        applied = run_step("apply_calibration", recording, *pair, uncertainty=uncertainty)
        results["ours"] = applied.value[0].read()

    # imucal gets each sensor's samples as one array, in whichever layout is faster for it.
    layouts = [(raw[:3].T, raw[3:].T), (raw[:3].T.copy(), raw[3:].T.copy())]
    plain, full, *theirs = best_times(
        lambda: ours(False),
        lambda: ours(True),
        *(lambda a=a: results.update(theirs=peer.calibrate(*a, "count", "count")) for a in layouts),
    )
    expected = np.c_[results["theirs"][0], np.radians(results["theirs"][1])]
    for name, column in zip(NAMES, expected.T, strict=True):
        assert_close(results["ours"][name], column, atol=1e-11)
    values = faster(
        "apply, values of 5 million samples in memory, against imucal", plain, min(theirs), 1
    )
    yield replace(
        values, detail=f"{values.detail}; {full:.3g} s with uncertainties, which it lacks"
    )

    pd.DataFrame(raw[:, :ROWS].T.astype(int), columns=NAMES).to_csv(
        scratch / "log.csv", index=False
    )
    settings = {"calibration": scratch / "imu" / "accelerometer.json"}
    settings["gyro_calibration"] = scratch / "imu" / "gyroscope.json"

    def through_pandas() -> None:
        frame = peer.calibrate_df(pd.read_csv(scratch / "log.csv"), "count", "count")
        frame.to_csv(scratch / "theirs.csv", index=False)

    streamed, framed = best_times(
        lambda: proofmass.run(
            "apply",
            scratch / "log.csv",
            settings=settings,
            skip="report",
            out=scratch / "out",
            overwrite=True,
        ),
        through_pandas,
        repeats=2,
    )
    written = pd.read_csv(scratch / "out" / "log.csv").rename(columns=lambda c: c.split()[0])
    assert_close(written[NAMES], expected[:ROWS], atol=1e-11)
    yield faster(
        "apply with uncertainties, CSV to CSV, against pandas and imucal", streamed, framed, 1
    )
