"""A record's cosine components, gathered into bands, beside the power that each noise gives them.

Times are in samples and powers are two-sided densities. A sample is the mean over its interval.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from proofmass.fitting import in_parallel
from proofmass_plugins.noise.averages import Averages
from proofmass_plugins.noise.cosine_transform import cosine_squares, cosines
from proofmass_plugins.noise.likelihood import Bands
from proofmass_plugins.noise.record import Indices, Record, batches
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.moving_mean import window_means

_PER_OCTAVE = 6
_LONGEST = 1 << 17  # a longer stretch is averaged down for its slow components
_SLOW = 16  # those are the ones with this many averages to a cycle, which alias little
_LONGEST_TWICE = 1 << 23  # samples; a second transform of a longer stretch takes too long
_SPLIT = 0.01  # a gap longer than this fraction of the record splits it


class Curve(Protocol):
    """A fitted curve that the noise is to be measured around."""

    def curve(self, at: Averages) -> Array: ...

    def basis(self, at: Averages) -> Array: ...

    def derivative(self, at: Averages) -> Array: ...

    def separated(self, starts: Array, offsets: Array) -> tuple[Array, Array]: ...


def noise_shapes(order: Array, length: float, width: int = 1) -> Array:
    """Give the powers of quantisation, white, flicker and random-walk noise, shape (orders, 4).

    The components of these orders are those of ``length`` averages of ``width`` samples each.
    """
    f = order / (2 * length)
    sine2 = np.sin(np.pi * f) ** 2
    images = (np.abs(f + image) for image in range(-3, 4))
    aliases = sum(1 / (image * image * image) for image in images) + 1 / 3.5**2
    # The record's ends add to quantisation, and take from flicker's slowest components.
    quantisation = 4 * (sine2 + (1 - 2 * sine2) / length) / width
    flicker = width * sine2 * aliases / (2 * np.pi**3) * (1 - 0.21 / order)
    walk = width**2 * (1 - 2 * sine2 / 3) / (4 * sine2)
    return np.column_stack([quantisation, np.ones_like(f), flicker, walk])


def markov_shape(frequency: Array, correlation_time: float) -> Array:
    """Give the power of first-order Gauss-Markov noise of unit variance."""
    decay = -np.expm1(-1 / correlation_time)
    ripple = 4 * (1 - decay) * np.sin(np.pi * frequency) ** 2
    return decay * (2 - decay) / (decay**2 + ripple)


def _band_number(frequency: Array) -> Array:
    return np.floor(_PER_OCTAVE * -np.log2(2 * frequency))


def gather(frequency: Array, count: Array, shapes: Array, products: Array) -> Bands:
    """Merge components, or narrow bands, into bands of a fraction of an octave."""
    band = np.unique(_band_number(frequency), return_inverse=True)[1]

    def total(values: Array) -> Array:
        columns = values.reshape(len(values), -1).T
        sums = np.column_stack([np.bincount(band, column) for column in columns])
        return sums.astype(float).reshape(-1, *values.shape[1:])[::-1]

    counts = total(count)
    means = total(shapes * count[:, None]) / counts[:, None]
    return Bands(total(frequency * count) / counts, counts, means, total(products))


def bands_of(components: Array, length: int, width: int = 1) -> Bands:
    """Gather the slowest components of some trends and then the data, shape (p + 1, orders)."""
    order = np.arange(1.0, components.shape[1] + 1)
    frequency = order / (2 * length * width)
    starts = np.flatnonzero(np.diff(_band_number(frequency), prepend=np.inf))
    count = np.diff(starts, append=len(order)).astype(float)
    products = [width * part @ part.T for part in np.split(components, starts[1:], axis=1)]
    shapes = np.add.reduceat(noise_shapes(order, length, width), starts) / count[:, None]
    return Bands(np.add.reduceat(frequency, starts) / count, count, shapes, np.array(products))


def measure(record: Record, curves: Sequence[Curve], fast: dict[int, Array]) -> tuple[Bands, float]:
    """Give a record's bands, with time as their first trend, and the slope taken out beforehand.

    The ``curves`` are taken out too, and their parameters are the further trends. ``fast`` keeps
    the fast components of each very long stretch, by its start, for a call with rival curves. Those
    differ by a slow curve near the noise, which adds next to nothing to the fast components.

    Short gaps are closed up. That leaves white and flicker noise as they are, and speeds up a
    random walk by the fraction that is missing, which its shape allows for.
    """
    runs = record.runs(max(_SPLIT * record.duration * record.rate, 8))
    runs = runs[runs[:, 1] - runs[:, 0] >= min(4, np.ptp(runs, axis=1).max())]
    slope = _slope(record)
    parts = []
    for start, stop in runs:
        stretch = (np.ptp(record.ticks(np.array([start, stop - 1]))) + 1) / (stop - start)
        for part in _levels(record, start, stop, slope, curves, fast):
            part.shapes[:, 3] *= stretch
            parts.append(part)
    bands = gather(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
    # A noise-free ramp still has its rounding.
    rounding = np.finfo(float).eps * max(record.values.max(), -record.values.min())
    bands.products[:, -1, -1] += rounding**2 * bands.count
    return bands, slope


def _slope(record: Record) -> float:
    some = np.arange(0, len(record.values), len(record.values) // _LONGEST + 1)
    time = record.ticks(some)
    time -= time.mean()
    return float(time @ record.values[some] / (time @ time))


def _levels(
    record: Record,
    start: int,
    stop: int,
    slope: float,
    curves: Sequence[Curve],
    kept: dict[int, Array],
) -> Iterator[Bands]:
    width = -(-(stop - start) // _LONGEST)
    length = (stop - start) // width
    means = window_means(record.values[start:stop], width)
    time = record.mean_ticks(start + np.arange(length) * width, width)
    at = Averages(time / record.rate, means, width, 1 / record.rate)
    orders = length - 1 if width == 1 else 2 * length // _SLOW
    components = _slow_components(time, at, slope, curves, orders)
    yield bands_of(components, length, width)
    if width == 1:
        return
    # The faster components come from short segments, in which the trend's error is negligible.
    size = 1 << int(max(32 * _SLOW * width, 4096) - 1).bit_length()
    size = min(size, 1 << int(stop - start).bit_length() - 3)
    segments = (stop - start) // size
    if start not in kept or stop - start <= _LONGEST_TWICE:
        starts = start + size * np.arange(segments)
        kept[start] = _segment_squares(record, starts, size, slope, curves)
    order = np.arange(2 * size // (_SLOW * width) + 1, size)
    counts, shapes = np.full(len(order), float(segments)), noise_shapes(order.astype(float), size)
    fast = gather(order / (2 * size), counts, shapes, kept[start][order - 1])
    products = np.zeros((len(fast.count), len(components), len(components)))
    products[:, -1, -1] = fast.products
    yield replace(fast, products=products)


def _slow_components(
    ticks: Array, at: Averages, slope: float, curves: Sequence[Curve], orders: int
) -> Array:
    """Give the first components of the time, of the curves' parameters, and of what is left."""
    trends = [row for curve in curves for row in (*curve.basis(at), curve.derivative(at))]
    rows = [ticks, *trends, _without(at, slope, curves)]
    some = (np.array(rows[batch]) for batch in batches(len(rows), len(ticks)))
    return np.vstack([cosines(columns)[:, :orders].copy() for columns in some])


def _segment_squares(
    record: Record, starts: Indices, size: int, slope: float, curves: Sequence[Curve]
) -> Array:
    """Sum the squared components of consecutive segments, without the slope and the curves."""
    segments = record.values[starts[0] : starts[-1] + size].reshape(-1, size)
    ticks = record.ticks(starts)
    whole = record.ticks(starts + size - 1) - ticks == size - 1
    # Where no sample is missing, each segment's trend is a sum of the same few curves.
    offsets = np.arange(float(size))
    parts = [(slope * np.array([ticks, np.ones(len(ticks))]), np.array([np.ones(size), offsets]))]
    parts += [curve.separated(ticks / record.rate, offsets / record.rate) for curve in curves]
    factors, basis = map(np.vstack, zip(*parts, strict=True))

    def squares(batch: slice) -> Array:
        level = factors[:, batch].T @ basis
        np.subtract(segments[batch], level, out=level)
        for row in np.flatnonzero(~whole[batch]):
            time = record.ticks(starts[batch][row] + np.arange(size)) / record.rate
            samples = Averages(time, segments[batch][row], 1, 1 / record.rate)
            level[row] = _without(samples, slope, curves)
        return cosine_squares(level)

    return sum(in_parallel(squares, batches(len(segments), size)), np.zeros(size - 1))


def _without(at: Averages, slope: float, curves: Sequence[Curve]) -> Array:
    left = at.values - slope / at.interval * at.time
    for curve in curves:
        left -= curve.curve(at)
    return left


def expected_bands(powers: Array, slope: float, length: float, top: float) -> Bands:
    """Give the bands that a record of this length has on average, up to the frequency ``top``."""
    last = max(2 * length * top, 2)
    edges = np.unique(np.round(np.geomspace(1, last, int(3 * np.log2(last)) + 2)))
    order, count = np.sqrt(edges[:-1] * (edges[1:] - 1)), np.diff(edges)
    shapes = noise_shapes(order, length)
    # A ramp's odd components fall as the square of their order, and its even ones are zero.
    ramp = 8 * length**3 / (np.pi * order) ** 4 * np.where(count > 1, count / 2, order % 2)
    products = ramp[:, None, None] * np.outer([1, slope], [1, slope])
    model = shapes @ powers
    # Fitting the ramp takes one component's worth of noise away.
    products[:, 1, 1] += count * model - ramp / np.sum(ramp / model)
    return Bands(order / (2 * length), count, shapes, products)
