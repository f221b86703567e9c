"""Filters over a moving window, and the removal of trends."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Any

import numpy as np
from numpy.polynomial import legendre
from pydantic import Field

from proofmass import Context, DataError, Positive, Recording, Timebase, step
from proofmass_plugins.signal.responses import kernel_plot
from proofmass_plugins.toolkit import kernels
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.dsp.signals import (
    drop_uncertainties,
    filtered,
    keep_uncertainties,
    signals,
)
from proofmass_plugins.toolkit.streams import Rule, band_limited, column, computed, piece_size

Degree = Annotated[int, Field(ge=0, le=20)]
_MEAN_BANDWIDTH = 0.443  # a moving average's -3 dB frequency times its window


def window_samples(recording: Recording, window: float, fewest: int) -> int:
    """Give the odd number of samples in a window of seconds, or say why it cannot be used."""
    rate = recording.even_rate()
    samples, fewest = kernels.odd_samples(window, rate), fewest | 1
    if samples < fewest:
        raise DataError(
            f"a window of {window:g} s is too short at the {rate:.6g} Hz of {recording.name}",
            f"it must hold {fewest} samples: give `window` in seconds, {fewest / rate:.3g} or more",
        )
    if samples > (count := recording.samples):
        raise DataError(
            f"a window of {window:g} s is longer than {recording.name}, "
            f"which lasts {count / rate:.6g} s",
            "give `window` in seconds, not in samples",
        )
    return samples


@step(version=2)
def moving_average(
    recording: Recording, ctx: Context, *, window: Positive, channels: list[str] | None = None
) -> Recording:
    """Average over a centred window. One period of mains hum as the window removes the hum.

    Parameters
    ----------
    window
        In seconds. It need not be a whole number of samples.
    channels
        By default all signals.
    """
    window_samples(recording, window, 3)
    kernel = kernels.average_kernel(window * recording.even_rate())
    ctx.show(kernel_plot("Moving average", kernel, recording.even_rate()))

    def average(values: Array) -> Array:
        return kernels.correlate(kernels.extended(values, len(kernel) // 2, len(kernel)), kernel)

    return _smoothed(recording, channels, average, len(kernel), _MEAN_BANDWIDTH / window, ctx)


@step(version=2)
def moving_median(
    recording: Recording, ctx: Context, *, window: Positive, channels: list[str] | None = None
) -> Recording:
    """Take the median of a centred window, which removes spikes and keeps steps.

    Parameters
    ----------
    window
        In seconds, rounded to an odd number of samples. Spikes up to half as long are removed.
    channels
        By default all signals.
    """
    from scipy.ndimage import median_filter

    samples = window_samples(recording, window, 3)
    median = partial(median_filter, size=samples, mode="mirror")
    cutoff = _MEAN_BANDWIDTH * recording.even_rate() / samples
    return _smoothed(recording, channels, median, samples, cutoff, ctx)


@step(version=2)
def savitzky_golay(
    recording: Recording,
    ctx: Context,
    *,
    window: Positive,
    degree: Degree = 3,
    channels: list[str] | None = None,
) -> Recording:
    """Smooth with a polynomial fitted around each sample, which keeps the height of peaks.

    Parameters
    ----------
    window
        In seconds, rounded to an odd number of samples.
    degree
        The degree of the polynomial.
    channels
        By default all signals.
    """
    samples, rate = window_samples(recording, window, degree + 2), recording.even_rate()
    kernel = kernels.savgol_kernel(samples, degree)
    ctx.show(kernel_plot("Savitzky-Golay filter", kernel, rate))
    smooth = partial(kernels.savgol, samples=samples, order=degree)
    return _smoothed(recording, channels, smooth, samples, kernels.bandwidth(kernel, rate), ctx)


def _smoothed(
    recording: Recording,
    keys: list[str] | None,
    function: Callable[[Array], Array],
    samples: int,
    cutoff_hz: float,
    ctx: Context,
) -> Recording:
    chosen = signals(recording, keys)
    keep_uncertainties(recording, chosen, ctx)
    return band_limited(filtered(recording, chosen, function, ctx, samples, samples), cutoff_hz)


@step(version=2)
def detrend(
    recording: Recording, ctx: Context, *, degree: Degree = 1, channels: list[str] | None = None
) -> Recording:
    """Subtract the polynomial in time that fits the whole recording best.

    Parameters
    ----------
    degree
        0 removes the mean, and 1 a straight line.
    channels
        By default all signals.
    """
    chosen = signals(recording, channels)
    # A trend against the sample's number is the same curve, whatever the rate.
    timed = recording if recording.timebase.stamped else _counted(recording)
    scaled = _scaling(timed)
    trends = _fit_trends(timed, [c.name for c in chosen], degree, scaled)

    def remove(trend: Array, values: Array, time: Array) -> Array:
        return values - legendre.legval(scaled(time), trend)

    rules = {
        name: Rule.of(partial(remove, trend), name, Recording.TIME)
        for name, trend in trends.items()
    }
    result = computed(timed, rules, drop_uncertainties(recording, chosen, ctx))
    return result.replace(timebase=recording.timebase)


def _counted(recording: Recording) -> Recording:
    return recording.replace(timebase=Timebase(rate=1.0))


def _scaling(recording: Recording) -> Callable[[Array], Array]:
    """Give the map from time to [-1, 1]."""
    low, high = np.inf, -np.inf
    for times in column(recording, Recording.TIME):
        low, high = min(low, times.min()), max(high, times.max())
    return lambda time: 2 * (time - low) / (high - low or 1.0) - 1


def _fit_trends(
    recording: Recording, names: Sequence[str], degree: int, scaled: Callable[[Array], Array]
) -> dict[str, Array]:
    """Give Legendre coefficients, from a QR factor that is updated piece by piece."""
    factors: dict[str, Any] = {name: np.zeros((0, degree + 2)) for name in names}
    for block in recording.blocks([*names, Recording.TIME], piece_size(recording)):
        basis = legendre.legvander(scaled(block[Recording.TIME]), degree)
        for name in names:
            rows = np.column_stack([basis, block[name]])[np.isfinite(block[name])]
            if len(rows):
                factors[name] = np.linalg.qr(np.vstack([factors[name], rows]), "r")
    for name, factor in factors.items():
        if len(factor) <= degree + 1:
            raise DataError(
                f"'{name}' of {recording.name} has {len(factor)} samples, too few for a trend of "
                f"degree {degree}",
                "lower the degree, or leave the channel out of `channels`",
            )
    return {
        name: np.linalg.lstsq(r[:, :-1], r[:, -1])[0].astype(float) for name, r in factors.items()
    }
