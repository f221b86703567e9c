"""The natural frequency and damping of one mode, from its free decay."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from proofmass import (
    Axis,
    Context,
    DataError,
    Estimate,
    NonNegative,
    Plot,
    Quantity,
    Recording,
    Series,
    step,
)
from proofmass.fitting import least_squares

Array = NDArray[np.float64]
_FEWEST_SAMPLES = 50
_LEAST_SIGNAL = 100  # the ringing's energy over the noise's variance; noise alone gives about 20


@dataclass(frozen=True)
class Ringing:
    """The frequency in Hz and the damping ratio, their covariance, and the fitted curve."""

    values: Array
    covariance: Array
    dof: int
    fitted: Array


def _curve(time: Array, frequency: float, damping: float, cosine: float, sine: float) -> Array:
    phase = 2 * np.pi * frequency * time
    turned = phase * np.sqrt(1 - damping**2)
    return np.exp(-damping * phase) * (cosine * np.cos(turned) + sine * np.sin(turned))


def fit_ringing(signal: Array, rate: float) -> Ringing:
    """Fit a damped sine and an offset to samples that start within the free decay."""
    time = np.arange(len(signal)) / rate
    centred = signal - signal.mean()
    peak = 1 + np.argmax(np.abs(np.fft.rfft(centred))[1:-1])
    start = [peak * rate / len(signal), 0.02, centred[0], 0, signal.mean()]
    limits = ([0, 0, -np.inf, -np.inf, -np.inf], [rate / 2, 0.9, np.inf, np.inf, np.inf])
    fit = optimize.least_squares(
        lambda p: _curve(time, *p[:4]) + p[4] - signal, start, bounds=limits, x_scale="jac"
    )
    # At the optimum, the covariance is that of the linearised problem.
    linear = least_squares(fit.jac, fit.fun)
    energy = np.sum(_curve(time, *fit.x[:4]) ** 2)
    if not fit.success or linear.undetermined or energy <= _LEAST_SIGNAL * np.var(fit.fun):
        raise DataError("no ringing stands out of the noise", "tap harder, or choose another axis")
    return Ringing(fit.x[:2], linear.covariance[:2, :2], linear.dof, signal + fit.fun)


@step(version=1)
def fit_tap(
    recording: Recording, ctx: Context, *, axis: str = "z", settle: NonNegative = 0.002
) -> Estimate:
    """Estimate a mount's natural frequency and damping ratio from the ringing after one tap.

    Parameters
    ----------
    axis
        The channel along which the mount was tapped, by name or position.
    settle
        Seconds to leave out after the peak, while the hammer may still touch.
    """
    channel, rate = recording.channel(axis), recording.even_rate()
    samples = recording[channel.name]
    if not np.isfinite(samples).all():
        raise DataError(f"'{channel.name}' has missing samples", "log the tap again")
    clipped = np.flatnonzero(np.abs(samples) >= channel.metadata.get("full_scale", np.inf))
    peak = clipped[-1] if len(clipped) else np.argmax(np.abs(samples - np.median(samples)))
    first = peak + 1 + round(settle * rate)
    if len(samples) - first < _FEWEST_SAMPLES:
        raise DataError("the recording ends just after its peak", "log until the ringing has died")
    signal = samples[first:]
    ringing = fit_ringing(signal, rate)
    residuals = signal - ringing.fitted
    correlation = np.corrcoef(residuals[1:], residuals[:-1])[0, 1]
    if abs(correlation) > 4 / np.sqrt(len(signal)):
        ctx.warn(
            "misfit",
            f"neighbouring residuals correlate by {correlation:.2f}, so the uncertainties do not "
            "hold; the mount has a second mode, or the noise is filtered",
        )
    time = (first + np.arange(len(signal))) / rate
    plot = Plot(
        "The decay",
        Axis("time", "s"),
        Axis(channel.name, channel.unit),
        [Series(time, signal, "measured"), Series(time, residuals, "less the fit")],
        "If one mode describes the mount, nothing but noise is left once the fit is taken away.",
    )
    frequency, damping = ringing.values
    return Estimate(
        {
            "frequency": Quantity(frequency, "Hz", description="undamped natural frequency"),
            "damping": Quantity(damping, "1", description="share of critical damping"),
        },
        ringing.covariance,
        ringing.dof,
        diagnostics={"residual_correlation": float(correlation)},
        plots=[plot],
        title="Mount resonance",
        verdict=f"The mount rings at {frequency:.4g} Hz, with {damping:.2%} of critical damping.",
    )
