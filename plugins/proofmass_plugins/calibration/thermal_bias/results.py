"""The estimate of bias against temperature, from its sensors' curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from proofmass import Estimate, Quantity, units
from proofmass_plugins.calibration.thermal_bias import report
from proofmass_plugins.calibration.thermal_bias.sensors import Curve
from proofmass_plugins.toolkit.headline import rms, with_headline, with_rms_error
from proofmass_plugins.toolkit.models.thermal import MODEL

# By coefficient: what it is, and the powers of K and of s in its unit.
_TERMS = {
    "bias": ("the bias at the reference temperature", 0, 0),
    "slope": ("the temperature coefficient there", -1, 0),
    **{f"c{power}": (f"the coefficient of ΔT^{power}", -power, 0) for power in range(2, 6)},
    "rate": ("the coefficient of dT/dt", -1, 1),
    "rate_slope": ("the coefficient of ΔT dT/dt", -2, 1),
    "rate_c2": ("the coefficient of ΔT² dT/dt", -3, 1),
}


def estimate(curves: Sequence[Curve]) -> Estimate:
    """Give one calibration for all the sensors."""
    parameters: dict[str, Quantity] = {}
    derived: dict[str, Quantity] = {}
    blocks = []
    for curve in curves:
        # Gravity is in an accelerometer's reading, so its constant is no bias to be removed.
        kept = range(curve.prefix == "accel", len(curve.form.names))
        parameters |= {f"{curve.prefix}_{curve.form.names[k]}": _term(curve, k) for k in kept}
        derived |= {f"{curve.prefix}_{name}": q for name, q in _derived(curve).items()}
        blocks.append(_covariance(curve, kept))
    covariance, start = np.zeros((sum(map(len, blocks)),) * 2), 0
    for block in blocks:
        covariance[start : start + len(block), start : start + len(block)] = block
        start += len(block)
    found = Estimate(
        parameters,
        covariance,
        derived=derived,
        diagnostics={
            f"{c.prefix}_{k}": v for c in curves for k, v in report.diagnostics(c).items()
        },
        tables={f"{c.prefix}_{k}": v for c in curves for k, v in report.tables(c).items()},
        plots=[plot for curve in curves for plot in report.plots(curve)],
        title="Bias against temperature",
        verdict=report.verdict(curves),
        model=MODEL,
        settings=_settings(curves),
    )
    for curve in curves:
        found = _with_summary(found, curve)
    return found


def _with_summary(calibration: Estimate, curve: Curve) -> Estimate:
    """Add a sensor's headline, and its error with a constant bias and with the curve."""
    sensor, means, placement = curve.prefix, curve.sweep.windows.means, curve.sweep.placement
    wanted = {
        f"{sensor} bias at {curve.form.reference:g} °C": (f"{sensor}_bias", "deg/s"),
        f"{sensor} temperature coefficient": (f"{sensor}_slope", "mg/K", "deg/s/K"),
    }
    changes = [
        means[own] - means[own].mean(axis=0) for own in placement == np.unique(placement)[:, None]
    ]
    before, after = rms(np.concatenate(changes)), rms(curve.residuals)
    about = "before: with a constant bias"
    return with_rms_error(
        with_headline(calibration, wanted), before, after, curve.sensor.unit, about, sensor
    )


def _term(curve: Curve, index: int, about: str = "") -> Quantity:
    usual, kelvin, seconds = _TERMS[curve.form.names[index]]
    unit = units.multiply(curve.sensor.unit or "raw", units.power("K", kelvin))
    values = np.array([axis.values[index] for axis in curve.axes])
    half = np.array([axis.half_widths[index] for axis in curve.axes])
    return Quantity(
        values,
        units.multiply(unit, "s") if seconds else unit,
        [np.sqrt(axis.covariance[index, index]) for axis in curve.axes],
        (values - half, values + half),
        about or usual,
        report.labels(curve),
    )


def _covariance(curve: Curve, kept: range) -> Any:
    """Order it by coefficient and then by axis. The axes are fitted apart."""
    own = np.array([axis.covariance[np.ix_(kept, kept)] for axis in curve.axes])
    size = len(kept) * len(own)
    return np.einsum("aij,ab->iajb", own, np.eye(len(own))).reshape(size, size)


def _derived(curve: Curve) -> dict[str, Quantity]:
    def figure(values: Any, about: str) -> Quantity:
        return Quantity(values, curve.sensor.unit, description=about, labels=report.labels(curve))

    found = {}
    if curve.prefix == "accel":
        found["reading"] = _term(curve, 0, "at the reference temperature, gravity included")
    steady = report.steady_curve(curve, np.linspace(*curve.sweep.span, 200))[0]
    found["change"] = figure(np.ptp(steady, axis=0), "of the bias over the sweep, peak to peak")
    widths = curve.sweep.loop(curve.residuals)
    found["hysteresis"] = figure(
        np.abs(widths).max(axis=0) if curve.sweep.both_ways else np.full(len(curve.axes), np.nan),
        "the most by which heating and cooling still differ",
    )
    found["repeatability"] = figure(
        [axis.repeatability for axis in curve.axes], "the standard deviation about the curve"
    )
    return found


def _settings(curves: Sequence[Curve]) -> dict[str, Any]:
    sensors = {
        curve.prefix: {
            "channels": curve.sensor.names,
            "input_unit": curve.sensor.unit,
            "output_unit": curve.sensor.unit,
            "kind": "gyroscope" if curve.prefix == "gyro" else "accelerometer",
            "group": curve.sensor.recordings[0].metadata.get("group"),
            "needs": {"temperature": "degC"} | ({"time": "s"} if curve.form.time_constant else {}),
            "temperature_range": list(curve.sweep.span),
            "temperature_unit_assumed": curve.unit_assumed,
            "time_constant": curve.form.time_constant,
            "usual_rate": float(np.std(curve.sweep.rate(curve.form.time_constant or 1.0))),
            "repeatability": [axis.repeatability for axis in curve.axes],
        }
        for curve in curves
    }
    return {
        "channels": [name for curve in curves for name in curve.sensor.names],
        "kind": next(iter(sensors.values()))["kind"],
        "reference_temperature": curves[0].form.reference,
        "sensors": sensors,
    }
