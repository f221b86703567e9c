"""A noise model as other software takes it: two densities for each of an IMU's sensors, in SI."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from proofmass import Estimate, Quantity, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.matching import LINEAR_MODELS
from proofmass_plugins.toolkit.sensors.names import axis_of, kind_named

IMU_UNITS = {"accelerometer": "m/s^2", "gyroscope": "rad/s"}
USUAL_TOPIC = "/imu0"
TERMS = ("white_noise", "random_walk")
_KALIBR_KEYS = {"white_noise": "noise_density", "random_walk": "random_walk"}
_COUNTS = {None, "raw", "count"}


@dataclass(frozen=True)
class Density:
    """A two-sided density in continuous time, for each axis. If ``bounded``, some are bounds."""

    values: Array
    bounded: bool

    @property
    def rms(self) -> float:
        """The root mean square over the axes, for tools that take one number."""
        return float(np.sqrt(np.mean(self.values**2)))

    @property
    def known(self) -> bool:
        """Whether there is a value, or at least a bound."""
        return 0 < self.rms < np.inf

    @property
    def note(self) -> str:
        """What a comment beside the number must add."""
        return "; an upper bound, as the record does not show it" if self.bounded else ""


# By sensor, then by term. A sensor that the record lacks has no terms.
ImuNoise = Mapping[str, Mapping[str, Density]]


def is_noise_model(estimate: Estimate) -> bool:
    """Say whether an estimate is a result of ``noise_model``."""
    settings = {"channels", "units", "rate"}
    return set(TERMS) <= estimate.parameters.keys() and settings <= estimate.settings.keys()


def seems_moving(noise: Estimate) -> bool:
    """Say whether the record was not one of noise. A saved model has only settings to tell."""
    return bool(noise.diagnostics.get("moving") or noise.settings.get("moving"))


def imu_noise(noise: Estimate, calibrations: Mapping[str, Estimate]) -> ImuNoise:
    """Find each sensor's channels by their unit, or else as the raw input of its calibration."""
    found: dict[str, dict[str, Density]] = {}
    for sensor, si in IMU_UNITS.items():
        rows, gain = _physical_channels(noise, si)
        if not rows and sensor in calibrations:
            rows, gain = _raw_channels(noise, sensor, calibrations[sensor])
        found[sensor] = {term: _density(noise[term], rows, gain) for term in TERMS if rows}
    return found


def _physical_channels(noise: Estimate, si: str) -> tuple[list[int], Array]:
    """Give the places of a sensor's channels, x first, and the matrix that takes them to SI."""
    stated = noise.settings["units"]
    rows = _by_axis(noise, [at for at, unit in enumerate(stated) if units.compatible(unit, si)])
    return rows, np.diag([units.factor(stated[at], si) for at in rows])


def _raw_channels(noise: Estimate, sensor: str, calibration: Estimate) -> tuple[list[int], Array]:
    """As `_physical_channels`, for those with the calibration's names, or else the sensor's."""
    names, settings, si = list(noise.settings["channels"]), calibration.settings, IMU_UNITS[sensor]
    if calibration.model not in LINEAR_MODELS or not units.compatible(settings["output_unit"], si):
        return [], np.zeros(0)
    rows = [names.index(name) for name in settings["channels"] if name in names]
    rows = rows or _by_axis(noise, [at for at, n in enumerate(names) if kind_named(n) == sensor])
    scales = [_scale(noise.settings["units"][at], settings["input_unit"]) for at in rows]
    if len(rows) != len(settings["channels"]) or np.isnan(scales).any():
        return [], np.zeros(0)
    return rows, units.factor(settings["output_unit"], si) * calibration["A"].value * scales


def _scale(unit: str | None, wanted: str | None) -> float:
    if {unit, wanted} <= _COUNTS:
        return 1.0
    return units.factor(unit, wanted) if wanted and units.compatible(unit, wanted) else np.nan


def _by_axis(noise: Estimate, rows: list[int]) -> list[int]:
    axes = {at: axis_of(noise.settings["channels"][at]) for at in rows}
    return rows if None in axes.values() else sorted(rows, key=lambda at: axes[at] or 0)


def _density(term: Quantity, rows: list[int], gain: Array) -> Density:
    """Put bounds in place of what the record does not show. The channels are independent."""
    values = term.value[rows]
    hidden = np.isnan(values)
    if term.interval95:
        values = np.where(hidden, term.interval95[1][rows], values)
    with np.errstate(invalid="ignore"):
        return Density(np.sqrt(gain**2 @ values**2), bool(hidden.any()))


def omission_lines(noise: Estimate) -> list[str]:
    """Give a YAML comment on what the record has beside its noise terms, if anything."""
    around = noise.diagnostics.get("fitted_around") or noise.settings.get("fitted_around", ())
    listed = " ".join(", ".join(dict.fromkeys(filter(None, around))).split())
    return [f"# These values leave out what the record also has: {listed}."] if listed else []


def kalibr_key(sensor: str, term: str) -> str:
    """Name a term as Kalibr and OpenVINS do."""
    return f"{sensor}_{_KALIBR_KEYS[term]}"


def kalibr_lines(sensors: ImuNoise) -> list[str]:
    """Give the four densities as lines of YAML, with a comment in place of what is unknown."""
    lines = []
    for sensor, terms in sensors.items():
        if not terms:
            lines.append(f"# The record has no {sensor}: add its two values before use.")
        for term, density in terms.items():
            key, si = kalibr_key(sensor, term), IMU_UNITS[sensor]
            unit = si if term == "white_noise" else units.divide(si, "s")
            lines.append(
                f"{key}: {density.rms:.6e}  # {unit}/sqrt(Hz){density.note}"
                if density.known
                else f"# The record does not even bound {key}: add it before use."
            )
    return lines


def rate_line(rate_hz: float) -> str:
    """Give the sample rate as a line of Kalibr's YAML."""
    return f"update_rate: {np.format_float_positional(rate_hz, 6, trim='0')}  # Hz"
