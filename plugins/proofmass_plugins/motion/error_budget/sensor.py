"""A sensor for the budget: its errors as coefficients of the nonlinear model, in SI.

A perfect triad has ``K = 1`` and nothing else. Errors are departures from that, shape (3, 14).
"""

from dataclasses import dataclass, field

import numpy as np

from proofmass import Context, DataError, Estimate, units
from proofmass.fitting import jacobian
from proofmass_plugins.motion.inputs import PERTURBATION, Readings, perturbed_models
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.ieee1293_terms import SYMBOLS, basis, coefficient_rows
from proofmass_plugins.toolkit.models.matching import require_applicable
from proofmass_plugins.toolkit.simulation.noise import simulate_noise

PERFECT = coefficient_rows(3, K=1)
TERMS = {
    "offset": ("O",),
    "scale": ("K",),
    "nonlinearity": ("Oa", "Ka", "Koq", "K2", "K3"),
    "cross-axis": ("delta_o", "delta_p", "Kip", "Kio", "Kpo", "Kpp", "Koo"),
}
_LINEAR = ("O", "K", "delta_o", "delta_p")
_PROBES = 1000


def mask(*symbols: str) -> Array:
    """Give ones for these coefficients, and zeros for the others."""
    return np.array([symbol in symbols for symbol in SYMBOLS], dtype=float)


@dataclass(frozen=True)
class Triad:
    """Three sensors.

    Attributes
    ----------
    errors
        What compensation removes.
    error_modes
        Shape (modes, 3, 14). Compensation leaves their sum, each times a standard normal variate.
    white, walk
        The two-sided white noise density, and the bias random walk per √s.
    """

    errors: Array
    error_modes: Array = field(default_factory=lambda: np.zeros((0, *PERFECT.shape)))
    white: float = 0.0
    walk: float = 0.0

    def residual_errors(self, rng: np.random.Generator) -> Array:
        """Draw the errors that compensation leaves."""
        return np.tensordot(rng.standard_normal(len(self.error_modes)), self.error_modes, 1)

    def noise(self, rng: np.random.Generator, samples: int, rate: float) -> Array:
        """Draw the noise, shape (samples, 3)."""
        return simulate_noise(
            rng, (samples, 3), rate, white_noise=self.white, random_walk=self.walk
        )


def relative_modes(errors: Array, residual: float) -> Array:
    """Give the error modes of errors that each have the relative uncertainty ``residual``."""
    modes = np.diag(residual * errors.ravel())
    return modes[modes.any(axis=1)].reshape(-1, *errors.shape)


def from_calibration(
    calibration: Estimate, stated: Array, unit: str, input_range: float, ctx: Context
) -> tuple[Triad, Readings]:
    """Take the nonlinearity and the error modes from any calibration of one axis or three.

    Its model is probed with inputs within ``input_range``. Offset, scale and misalignment stay as
    ``stated``: they are errors from a data sheet, which a calibration does not know. Also gives
    the sensor without samples, for its raw unit and gains.
    """
    axes, scale = _usable(calibration, unit)
    extras = {"temperature": np.full(1, calibration.settings.get("reference_temperature") or 0.0)}

    def correct(model: Estimate, raw: Array) -> Array:
        given = {name: np.repeat(value, len(raw)) for name, value in extras.items()}
        return scale * ctx.model(model)(raw, given)[0]

    span = np.array(calibration.settings.get("range") or [[-1] * axes, [1] * axes], dtype=float)
    middle = span.mean(axis=0)
    gradient = jacobian(lambda raw: correct(calibration, raw[None]), middle, 1e-3 * np.ptp(span))
    linear = ctx.rng.uniform(-input_range, input_range, (_PROBES, axes))
    raw = middle + np.linalg.solve(gradient, (linear - correct(calibration, middle[None])).T).T
    solved = np.isfinite(correct(calibration, raw)).all(axis=1)
    raw, linear = raw[solved], linear[solved]
    true = correct(calibration, raw)
    fits = [np.linalg.pinv(basis(true, axis).T) for axis in range(axes)]

    def coefficients(values: Array) -> Array:
        return np.array([fit @ column for fit, column in zip(fits, values.T, strict=True)])

    changes = [correct(model, raw) - true for model in perturbed_models(calibration)]
    error_modes = np.reshape(
        [coefficients(np.nan_to_num(m) / PERTURBATION) for m in changes], (-1, axes, len(SYMBOLS))
    )
    if axes == 1:  # three such sensors, each with errors of its own
        error_modes = np.concatenate([error_modes * np.eye(3)[axis, :, None] for axis in range(3)])
    errors = stated * mask(*_LINEAR) + coefficients(linear) * (1 - mask(*_LINEAR))
    gains = np.broadcast_to(np.linalg.norm(gradient, axis=0), 3)
    names = (list(calibration.settings["channels"]) * 3)[:3]
    return Triad(errors, error_modes), Readings(
        names, np.zeros((0, 3)), unit, calibration.settings.get("input_unit"), gains
    )


def _usable(calibration: Estimate, unit: str) -> tuple[int, float]:
    require_applicable(calibration)
    settings = calibration.settings
    axes, output = len(settings["channels"]), settings.get("output_unit")
    faults = {
        f"gives {output or 'an unknown unit'}, not {unit}": not units.compatible(output, unit),
        f"has {axes} axes, not one or three": axes not in (1, 3),
        "does not state its uncertainty": np.isnan(calibration.covariance).any(),
        "depends on more than temperature": set(settings.get("needs") or ()) - {"temperature"},
    }
    if fault := next((fault for fault, found in faults.items() if found), None):
        raise DataError(
            f"no sensor can be drawn from this calibration: it {fault}",
            "use a calibration of this kind of sensor, or state the errors as options",
        )
    return axes, units.factor(output, unit)


def warm_up_drift(
    model: Estimate, sensor: Readings, time: Array, ctx: Context
) -> tuple[Array, Array]:
    """Give the accelerometer's drift from power-on, (samples, 3), and its error modes."""
    require_applicable(model)
    unit, axes = model.settings.get("input_unit"), len(model.settings["channels"])
    physical = units.compatible(unit, sensor.unit)
    if axes not in (1, 3) or not (physical or units.compatible(unit, sensor.raw_unit)):
        raise DataError(
            f"the warm-up model is for {axes} channels in {unit or 'an unknown unit'}",
            "give one for one or three accelerometers, with their `calibration` if it is raw",
        )
    gains = (
        units.factor(unit, sensor.unit)
        if physical
        else sensor.gains * units.factor(unit, str(sensor.raw_unit))
    )

    def drift(one: Estimate) -> Array:
        added = ctx.model(one)(np.zeros((len(time), axes)), {"time": time})[0]
        return (added[0] - added) * gains * np.ones(3)

    nominal = drift(model)
    modes = [(drift(changes) - nominal) / PERTURBATION for changes in perturbed_models(model)]
    return nominal, np.reshape(modes, (-1, *nominal.shape))
