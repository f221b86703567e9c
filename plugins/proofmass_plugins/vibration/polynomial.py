"""The compensating polynomial as a sensor model, and what a nonlinearity does to a sine."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from numpy.typing import ArrayLike

from proofmass import DataError, Estimate, Quantity, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.linear import Corrector, model_settings
from proofmass_plugins.vibration.pairs import ACCELERATION

MODEL = "polynomial"
PHASES = 2 * np.pi * np.arange(128) / 128
MICRO_G_PER_G2 = 1e6 * units.STANDARD_GRAVITY  # from m/s² per (m/s²)²
_CACHED = 16384  # samples that stay in the processor's cache


@dataclass(frozen=True)
class Compensation:
    """The true acceleration as ``sum(c[k] * reading**k)``.

    ``covariance`` is that of its Chebyshev coefficients over ``domain``, the least and greatest
    reading. That of ``c`` itself loses all precision at a high order, if the readings are offset.
    """

    c: Array
    domain: tuple[float, float]
    covariance: Array

    @classmethod
    def of(cls, estimate: Estimate) -> "Compensation":
        """Take it from a saved estimate."""
        if estimate.model != MODEL:
            raise DataError(
                f"'{estimate.title or 'this calibration'}' is not a compensating polynomial",
                "use the calibration.json of the recipe burst, burst-kalman or vre",
            )
        c, ((low,), (high,)) = estimate["c"].value, estimate.settings["range"]
        if np.isnan(c).any():
            raise DataError(
                "this polynomial is withheld, since its burst test contradicts it",
                "see that run's warning `vre_left` or `response_not_flat`, mend the cause and "
                "repeat the test",
            )
        if (covariance := estimate.settings.get("chebyshev_covariance")) is None:
            back = np.linalg.inv(to_powers(len(c) - 1, (low, high)))
            covariance = back @ estimate.covariance[: len(c), : len(c)] @ back.T
        return cls(c, (low, high), np.array(covariance, dtype=float))

    def settings(self, channel: str, unit: str | None) -> dict[str, Any]:
        """Give the settings of the estimate that holds it."""
        return model_settings([channel], unit, ACCELERATION, self.domain) | {
            "full_rate": True,
            "chebyshev_covariance": self.covariance.tolist(),
        }

    def __call__(self, readings: ArrayLike) -> Array:
        return Polynomial(self.c)(np.asarray(readings, dtype=float))

    def slope(self, readings: ArrayLike) -> Array:
        """Give the acceleration per unit of reading there."""
        return Polynomial(self.c).deriv()(np.asarray(readings, dtype=float))

    def readings(self, accelerations: ArrayLike) -> Array:
        """Give what the sensor reads; NaN where the polynomial has no inverse."""
        return inverted(self.c, accelerations, self.domain)

    def sensitivities(self, readings: Array) -> Array:
        """Differentiate the readings of fixed accelerations by the Chebyshev coefficients."""
        basis = chebyshev.chebvander(scaled(readings, self.domain), len(self.c) - 1)
        return -basis / self.slope(readings)[..., None]

    def uncertainty(self, jacobian: Array) -> Array:
        """Give the standard uncertainty of results with this Jacobian, shape (..., terms)."""
        return np.sqrt(np.abs(np.sum(jacobian @ self.covariance * jacobian, axis=-1)))


def scaled(readings: ArrayLike, domain: tuple[float, float]) -> Array:
    """Map the domain onto -1 to 1."""
    return (np.asarray(readings) - sum(domain) / 2) * (2 / (domain[1] - domain[0]))


def to_powers(order: int, domain: tuple[float, float]) -> Array:
    """Give the matrix from Chebyshev coefficients over a domain to those of plain powers."""
    line = np.array([-sum(domain), 2]) / (domain[1] - domain[0])
    matrix = np.eye(order + 1)
    for k in range(1, order + 1):
        times = np.convolve(matrix[:, k - 1], line)[:-1]
        matrix[:, k] = times if k == 1 else 2 * times - matrix[:, k - 2]
    return matrix


def inverted(coefficients: Array, values: ArrayLike, domain: tuple[float, float]) -> Array:
    """Solve ``polynomial(x) = values`` by Newton's method, from the chord over ``domain``."""
    function, target = Polynomial(coefficients), np.asarray(values, dtype=float)
    slope, ends, span = function.deriv(), function(np.array(domain)), domain[1] - domain[0]
    with np.errstate(all="ignore"):
        chord = (ends[1] - ends[0]) / span
        x = domain[0] + (target - ends[0]) / chord
        for _ in range(30):
            change = (function(x) - target) / slope(x)
            x = x - change
            if not np.any(np.abs(change) > 1e-9 * span):
                break
        return np.where((np.abs(change) <= 1e-5 * span) & (slope(x) * chord > 0), x, np.nan)


def inverse_polynomial(
    function: Callable[[Array], Array], low: float, high: float, order: int
) -> Array:
    """Give the coefficients, lowest first, that best invert ``function`` on a sine over a range."""
    inputs = (low + high) / 2 + (high - low) / 2 * np.cos(np.pi * (np.arange(256) + 0.5) / 256)
    outputs = function(inputs)
    domain = outputs.min(), outputs.max()
    return to_powers(order, domain) @ chebyshev.chebfit(scaled(outputs, domain), inputs, order)


def sine(amplitudes: ArrayLike, about: float = 0.0) -> Array:
    """Give one period of a sine for each peak amplitude, on a new last axis."""
    return about + np.multiply.outer(amplitudes, np.sin(PHASES))


def harmonics(response: Array, count: int) -> Array:
    """Split the response to `sine`, on axis 0, into its mean and ``count`` harmonics.

    The odd harmonics are the factors of sin(kωt), the even ones those of cos(kωt).
    """
    spectrum = np.fft.rfft(response, axis=0)[: count + 1] * (2 / len(PHASES))
    parts = spectrum.real.copy()
    parts[1::2] = -spectrum.imag[1::2]
    parts[0] /= 2
    return parts


def sine_vre(model: Compensation, amplitudes: ArrayLike, about: float) -> tuple[Array, Array]:
    """Give the VRE of sines about a steady acceleration, and its standard uncertainty."""
    moving, still = model.readings(sine(amplitudes, about)), model.readings([about])
    jacobian = model.sensitivities(moving).mean(axis=-2) - model.sensitivities(still)[0]
    return moving.mean(axis=-1) - still[0], model.uncertainty(jacobian)


def vre_quantities(vre: float, u: float | None, rms: float, peak: float | None) -> dict:
    """State a VRE in m/s², and per square of the vibration in the conventions of datasheets."""
    found = {"vre": Quantity(vre, ACCELERATION, u, description="the shift of the mean reading")}
    for name, size in (("rms", rms), ("peak", peak)):
        if size:
            factor = MICRO_G_PER_G2 / size**2
            about = f"VRE over the square of the {name} acceleration, {size:.4g} m/s²"
            scaled_u = None if u is None else u * factor
            found[f"vre_per_g2_{name}"] = Quantity(vre * factor, "ug/g^2", scaled_u, None, about)
    return found


def coefficient_quantity(
    values: Array, output: str | None, per: str | None, about: str
) -> Quantity:
    """Label a polynomial's coefficients, lowest first, each with its own unit."""
    each: Sequence[str | None] = [
        units.divide(output or "raw", units.power(per or "raw", k)) for k in range(len(values))
    ]
    return Quantity(values, tuple(each), description=about)


def corrector(calibration: Estimate) -> Corrector:
    """Build the function that applies a compensating polynomial to blocks of readings."""
    model = Compensation.of(calibration)
    rows, columns = np.indices(model.covariance.shape).reshape(2, -1)
    halves, size = model.covariance.ravel() / 2, 2 * len(model.c) - 1
    # T_i T_j = (T_(i+j) + T_|i-j|) / 2 makes the variance a Chebyshev series too.
    series = np.bincount(rows + columns, halves) + np.bincount(abs(rows - columns), halves, size)
    variance = Chebyshev(series, model.domain)

    def correct(raw: Array, extras: Mapping[str, Array]) -> tuple[Array, Array]:
        values, u = np.empty(raw.shape), np.empty(raw.shape)
        for start in range(0, len(raw), _CACHED):
            span = slice(start, start + _CACHED)
            values[span], u[span] = model(raw[span]), np.sqrt(np.abs(variance(raw[span])))
        return values, u

    return correct
