"""An IMU's noise and intrinsics for Kalibr, OpenVINS, VINS and ROS."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from proofmass import Context, Estimate
from proofmass_plugins.calibration.exchange import intrinsics
from proofmass_plugins.calibration.exchange.intrinsics import Intrinsics
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.imu_noise import (
    IMU_UNITS,
    TERMS,
    ImuNoise,
    imu_noise,
    kalibr_lines,
    omission_lines,
    rate_line,
    seems_moving,
)

_SAME_RATE = 0.01  # relative: two clocks of one nominal rate differ by less
_VINS_SENSORS = {"accelerometer": "acc", "gyroscope": "gyr"}
# Each key's ending, and its variance in multiples of density² × rate. A step of VINS averages the
# samples at its ends, and counts their noise as new in every step. That halves the variance.
_VINS_TERMS = {"white_noise": ("n", 2.0), "random_walk": ("w", 1.0)}
_ROS_FIELDS = {"gyroscope": "angular_velocity", "accelerometer": "linear_acceleration"}


@dataclass(frozen=True)
class Imu:
    """What is known of an IMU: calibrations by sensor, a noise model, and how it publishes."""

    sensors: Mapping[str, Estimate]
    noise: Estimate | None
    rostopic: str
    update_rate: float | None

    @cached_property
    def densities(self) -> ImuNoise:
        """The noise of each sensor, in SI."""
        return imu_noise(self.noise, self.sensors) if self.noise else {}

    @cached_property
    def unfit(self) -> dict[str, str]:
        """Why a calibration gives no intrinsics, by sensor."""
        found = {sensor: intrinsics.obstacle(sensor, one) for sensor, one in self.sensors.items()}
        return {sensor: reason for sensor, reason in found.items() if reason}


def noise_obstacle(imu: Imu) -> str | None:
    """Say why there is no noise to write."""
    if imu.noise is None:
        return "it needs a result of the recipe `noise`; name one with `noise`"
    if seems_moving(imu.noise):
        return "the sensor seemed to be moving in the noise record; record it at rest"
    if not any(imu.densities.values()):
        return (
            "no channel of the noise model is in a unit of acceleration or angular rate; give the "
            "recipe `noise` its `unit`, or export the linear `calibration` of those channels too"
        )
    return None


def kalibr_obstacle(imu: Imu) -> str | None:
    """Say why there is neither noise nor intrinsics to write."""
    if imu.noise is None and len(imu.unfit) < len(imu.sensors):
        return None
    return noise_obstacle(imu) if imu.noise else next(iter(imu.unfit.values()))


def to_kalibr(imu: Imu, ctx: Context) -> str:
    """Give the file for Kalibr's ``--imu``, with intrinsics under the keys of its results."""
    lines = ["# An IMU for Kalibr, by proofmass.", *_continuous_noise(imu, ctx)]
    found, notes = _intrinsics(imu, ctx)
    lines += notes
    if found:
        # Kalibr turns the acceleration into the gyroscope's frame before it applies A.
        g_sensitivity = found.g_sensitivity @ found.imu_to_gyro.T
        gyroscope = {"M": found.gyroscope, "C_gyro_i": found.imu_to_gyro, "A": g_sensitivity}
        lines += [
            "# Kalibr reads no intrinsics: it estimates its own, to compare with these.",
            "model: scale-misalignment",
            "accelerometers:",
            *_indented(_matrices({"M": found.accelerometer})),
            "gyroscopes:",
            *_indented(_matrices(gyroscope)),
        ]
    return _text(lines)


def to_openvins(imu: Imu, ctx: Context) -> str:
    """Give the file that OpenVINS's ``relative_config_imu`` names."""
    noise, (found, notes) = _continuous_noise(imu, ctx), _intrinsics(imu, ctx)
    found = found or intrinsics.intrinsics_of({})
    matrices = {
        "Tw": found.gyroscope,
        "R_IMUtoGYRO": found.imu_to_gyro,
        "Ta": found.accelerometer,
        "R_IMUtoACC": np.eye(3),
        "Tg": found.g_sensitivity,
        "T_i_b": np.eye(4),
    }
    body = [*noise, "time_offset: 0.0", *notes, 'model: "kalibr"', *_matrices(matrices)]
    head = ["%YAML:1.0", "# An IMU for OpenVINS, by proofmass. Name it in relative_config_imu."]
    return _text([*head, "imu0:", *_indented(body)])


def to_vins(imu: Imu, ctx: Context) -> str:
    """Give the four noise settings of VINS-Mono and VINS-Fusion."""
    _warn_of_noise(imu, TERMS, ctx)
    rate = _rate(imu, ctx)
    lines = [
        "# IMU noise for VINS-Mono and VINS-Fusion, by proofmass. Paste it into the configuration.",
        f"# These are discrete values for {rate:g} Hz: N sqrt(2 rate) and K sqrt(rate).",
        *_omissions(imu),
    ]
    for sensor, stem in _VINS_SENSORS.items():
        for term, (ending, multiple) in _VINS_TERMS.items():
            density = imu.densities[sensor].get(term)
            lines.append(
                f"{stem}_{ending}: {density.rms * np.sqrt(multiple * rate):.6e}  "
                f"# from the continuous density {density.rms:.6e}{density.note}"
                if density and density.known
                else f"# The record does not give {stem}_{ending}: add it before use."
            )
    return _text(lines)


def to_ros(imu: Imu, ctx: Context) -> str:
    """Give the covariances of a ``sensor_msgs/Imu``."""
    _warn_of_noise(imu, ["white_noise"], ctx)
    rate = _rate(imu, ctx)
    lines = [
        "# Covariances for sensor_msgs/Imu, by proofmass, row by row.",
        f"# The variance of one sample at {rate:g} Hz: the white noise's density squared, times "
        "the rate.",
        *_omissions(imu),
    ]
    for sensor, field in _ROS_FIELDS.items():
        squares, note = _squared_densities(imu, sensor, ctx)
        covariance = _row(np.diag(squares * rate).ravel())
        lines.append(f"{field}_covariance: {covariance}  # ({IMU_UNITS[sensor]})^2{note}")
    return _text(lines)


def _squared_densities(imu: Imu, sensor: str, ctx: Context) -> tuple[Array, str]:
    """Give the white noise's power density on x, y and z, and what a comment must add."""
    density = imu.densities[sensor].get("white_noise")
    if density is None or not density.known:
        return np.zeros(3), "; zeros mean unknown"
    if (count := len(density.values)) == 3:
        return density.values**2, density.note
    ctx.warn(
        "axes_assumed",
        f"the noise model has {count} of the {sensor}'s channels, so the ROS covariance gives "
        "every axis their mean variance; record all three",
    )
    return np.full(3, density.rms**2), f"; the axes are assumed alike{density.note}"


def _continuous_noise(imu: Imu, ctx: Context) -> list[str]:
    """Give the lines that Kalibr and OpenVINS share."""
    topic = f"rostopic: {json.dumps(imu.rostopic)}"
    if imu.noise is None:
        ctx.warn(
            "noise_missing",
            "Kalibr and OpenVINS need the noise too, which was left out; name a result of the "
            "recipe `noise` with `noise`",
        )
        rate = [rate_line(imu.update_rate)] if imu.update_rate else []
        return ["# No noise was exported: add the four densities and the rate.", topic, *rate]
    _warn_of_noise(imu, TERMS, ctx)
    return [
        "# The noise is in continuous time, and that of a sensor at rest.",
        *_omissions(imu),
        *kalibr_lines(imu.densities),
        topic,
        rate_line(_rate(imu, ctx)),
    ]


def _omissions(imu: Imu) -> list[str]:
    return omission_lines(imu.noise) if imu.noise else []


def _rate(imu: Imu, ctx: Context) -> float:
    """Give the rate of the IMU's messages: that stated, or else the noise record's."""
    if imu.update_rate:
        return imu.update_rate
    assert imu.noise
    rates = imu.noise.settings.get("rates") or [imu.noise.settings["rate"]]
    if max(rates) > (1 + _SAME_RATE) * min(rates):
        ctx.warn(
            "mixed_rates",
            f"the sensors were recorded at {min(rates):g} and {max(rates):g} Hz, and the files are "
            "for the faster; give the rate of the IMU's messages as `update_rate`",
        )
    return float(max(rates))


def _warn_of_noise(imu: Imu, written: Iterable[str], ctx: Context) -> None:
    for sensor, terms in imu.densities.items():
        if not terms:
            ctx.warn(
                "noise_missing",
                f"the {sensor}'s noise was left out, since the noise model has no channels in a "
                f"unit like {IMU_UNITS[sensor]}, or those of its calibration; add it before use",
            )
        for term in (term for term in written if term in terms):
            name = f"the {sensor}'s {term.replace('_', ' ')}"
            if not terms[term].known:
                ctx.warn("noise_missing", f"{name} is unknown and was left out; add it before use")
            elif terms[term].bounded:
                ctx.warn(
                    "upper_bound",
                    f"{name} is written as an upper bound, since the record does not show it on "
                    "every axis; the report of `noise` says how long to record",
                )


def _intrinsics(imu: Imu, ctx: Context) -> tuple[Intrinsics | None, list[str]]:
    """Give the intrinsics, if any calibration has them, and the comments on them."""
    for reason in imu.unfit.values():
        ctx.warn(
            "intrinsics_dropped",
            "a calibration is not in the files for Kalibr and OpenVINS, so correct the readings "
            f"before they get there: {reason}",
        )
    usable = {sensor: one for sensor, one in imu.sensors.items() if sensor not in imu.unfit}
    notes = [f"# The {s} is taken as already calibrated." for s in IMU_UNITS if s not in usable]
    if not usable:
        return None, notes
    found = intrinsics.intrinsics_of(usable)
    return found, [
        *notes,
        "# The matrices take true values to readings. The biases are left to the estimator.",
        "# This rotation takes a vector from the calibration's frame to the IMU's:",
        *(f"#   {_row(row)}" for row in found.to_imu),
    ]


def _matrices(matrices: Mapping[str, Array]) -> list[str]:
    return [
        line
        for name, matrix in matrices.items()
        for line in (f"{name}:", *(f"  - {_row(row)}" for row in matrix))
    ]


def _row(numbers: Array) -> str:
    """Write floats with a decimal point, without which YAML 1.1 reads ``1e-05`` as text."""
    written = (f"{n + 0.0:.1f}" if n == round(n) else f"{n:.9e}" for n in numbers)
    return f"[{', '.join(written)}]"


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _text(lines: Iterable[str]) -> str:
    return "\n".join([*lines, ""])
