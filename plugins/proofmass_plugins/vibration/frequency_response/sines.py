"""The response from stepped sines, by the sine fit of ISO 16063-11, and from a sweep."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import f_tail, mean_uncertainty
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.detection.robust import robust_std
from proofmass_plugins.toolkit.uncertainty.scatter import WIDEN_P
from proofmass_plugins.vibration.frequency_response.points import Complex, Points
from proofmass_plugins.vibration.frequency_response.spectra import Record
from proofmass_plugins.vibration.frequency_response.tones import NOISE_DOF, Frames

_NEW_STEP = 0.01  # a relative change of frequency from one frame to the next
_STEADY = 2e-3  # the relative change within a step
_MOST_GROWTH = 0.1  # of the amplitude within a frame, beyond which it is starting or stopping
_UNSETTLED_STDS = 4.0
_HARMONICS = 5
_FRAME_NOISE = 3.9  # the variance of a frame's amplitude over that of its mean, under the window
_PIECE_PERIODS = 200  # over so many, an error in the frequency loses no amplitude to speak of
_SWEEP_POINTS, _FRAMES_A_POINT = 60, 3
_FEWEST_FOR_SCATTER = 4  # frames


class _Mean(NamedTuple):
    response: complex
    u: float
    dof: float
    coherence: float


def steady_frames(frames: Frames, rate: float) -> Frames:
    """Leave out the frames in which the motion starts, stops or changes its frequency abruptly."""
    change = np.abs(frames.growth) * frames.length / rate
    return frames.take(change < _MOST_GROWTH + 3 * np.median(change))


def steps_of(frames: Frames, stated: bool) -> list[NDArray[np.intp]] | None:
    """Index the frames of each step, or give None if it is a sweep and steps are not ``stated``."""
    jumps = np.abs(np.diff(np.log(frames.frequency)))
    runs = np.split(np.arange(len(frames.start)), np.flatnonzero(jumps > _NEW_STEP) + 1)
    runs = [run for run in runs if len(run) > 1] or runs

    def drift(run: NDArray[np.intp]) -> float:
        early, late = (np.median(half) for half in np.array_split(frames.frequency[run], 2))
        return abs(late / early - 1)

    steps = [run for run in runs if len(run) < 2 or drift(run) < _STEADY]
    held = sum(frames.length[run].sum() for run in steps)
    # In a fast sweep each frame is a run of its own.
    swept_fast = len(steps) > 2 and len(steps[0]) < 2
    return steps if stated or (held > frames.length.sum() / 2 and not swept_fast) else None


def stepped(record: Record, frames: Frames, steps: list[NDArray[np.intp]]) -> Points:
    """Fit a sine to each step, once the sensor has settled."""
    rows = []
    for run in steps:
        own = _settled(frames.take(run))
        frequency = float(np.median(own.frequency))
        response, distortion, amplitudes = _sine_fit(record, own, frequency)
        mean = _mean(own)
        # The fit and the frames' mean share their noise, so a difference is leakage or a transient.
        u = max(mean.u, abs(response / mean.response - 1) / 2)
        u = np.hypot(u, _rounding(record, own, frequency, amplitudes))
        rows.append((frequency, response, u, u, mean.dof, mean.coherence, distortion))
    return Points(*(np.array(column) for column in zip(*rows, strict=True)))


def _settled(frames: Frames) -> Frames:
    """Drop the frame at either end, which may hold a neighbouring step, and any that stand out."""
    if len(frames.start) > 3:
        frames = frames.take(slice(1, -1))
    deviations = np.abs(frames.response - _median(frames.response))
    usual = max(robust_std(deviations), np.sqrt(np.median(frames.variance)))
    return frames.take(deviations <= _UNSETTLED_STDS * usual)


def _median(values: Complex) -> complex:
    return complex(np.median(values.real), np.median(values.imag))


def _sine_fit(record: Record, frames: Frames, frequency: float) -> tuple[complex, float, Array]:
    """Fit an offset, a ramp, the sine and its harmonics.

    Gives the response, the distortion, and the amplitudes of the sensor and the reference.
    """
    samples = np.repeat(frames.start - np.cumsum(frames.length) + frames.length, frames.length)
    for part in chunks(len(samples)):
        samples[part] += np.arange(part.start, part.stop)
    orders = max(min(_HARMONICS, int(0.48 * record.rate / frequency)), 1)
    pieces = int(len(samples) * frequency / record.rate / _PIECE_PERIODS) + 1
    found = [_amplitudes(record, p, frequency, orders) for p in np.array_split(samples, pieces)]
    sensor, reference = np.transpose(found, (2, 1, 0))
    acceleration = reference[0] * (2j * np.pi * frequency) ** record.integrations
    response = np.vdot(acceleration, sensor[0]) / np.vdot(acceleration, acceleration)
    powers = np.sum(np.abs(sensor) ** 2, axis=1)
    distortion = np.sqrt(powers[1:].sum() / powers[0]) if len(powers) > 1 else np.nan
    return complex(response), float(distortion), np.abs([sensor[0], reference[0]]).mean(axis=1)


def _amplitudes(
    record: Record, samples: NDArray[np.intp], frequency: float, orders: int
) -> Complex:
    """Fit one piece. Gives the sensor's and the reference's harmonics, shape (orders, 2)."""
    middle, size = samples.mean(), 2 * orders + 2
    # The columns are nearly orthogonal, so the normal equations lose no digits.
    normal = np.zeros((size, size + 2))
    for part in chunks(len(samples), size):
        some = samples[part]
        waves = np.exp(-2j * np.pi * frequency / record.rate * (some - middle))
        waves = np.array(list(accumulate([waves] * orders, np.multiply)))
        ramp = (some - middle) / (samples[-1] - middle)
        signals = record.sensor[some], record.reference[some]
        rows = np.vstack([waves.real, waves.imag, np.ones(len(some)), ramp, *signals])
        normal += rows[:size] @ rows.T
    values = np.linalg.solve(normal[:, :size], normal[:, size:])
    return values[:orders] + 1j * values[orders : 2 * orders]


def _rounding(record: Record, frames: Frames, frequency: float, amplitudes: Array) -> float:
    """Give the relative error of rounding where the samples keep falling on the same few phases."""
    steps = np.maximum(np.divide(record.lsbs, amplitudes), 1e-12)
    noise = np.mean(frames.variance * frames.length / np.abs(frames.response) ** 2) / _FRAME_NOISE
    dither = np.maximum(noise / steps**2 - 1 / 12, 0)  # the rest is the rounding itself
    undithered = steps**2 / 12 * np.exp(-4 * np.pi**2 * dither)
    # Phases count as the same if the sine changes by less than a step between them.
    distinct = np.zeros(0)
    for part in chunks(int(frames.length.sum())):
        phases = np.arange(part.start, part.stop) * frequency / record.rate % 1
        distinct = np.union1d(distinct, np.round(phases * 2 * np.pi / max(steps.max(), 1e-3)))
    return float(np.sqrt(2 * undithered.sum() / len(distinct)))


def _mean(frames: Frames, trend: bool = False) -> _Mean:
    """Average frames. The uncertainty is that of their noise, or of their scatter if it is more."""
    weights, count = frames.length / frames.length.sum(), len(frames.start)
    response = complex(weights @ frames.response)
    variance, dof = float(weights**2 @ frames.variance), NOISE_DOF * count
    if count >= _FEWEST_FOR_SCATTER:
        deviations = frames.response - response
        if trend:  # what a parabola in frequency explains is the response itself
            basis = np.vander((frames.frequency - frames.frequency.mean()) / frames.frequency[0], 3)
            deviations = deviations - basis @ np.linalg.lstsq(basis, deviations)[0]
        u, terms = mean_uncertainty(np.column_stack([deviations.real, deviations.imag]))
        scatter = float(np.mean(u**2)) * (count - 1) / (count - 1 - 2 * trend)
        scatter_dof = min(float(terms.sum()), 2.0 * (count - 1 - 2 * trend))
        if f_tail(scatter / variance, scatter_dof, dof) < WIDEN_P:
            variance, dof = scatter, scatter_dof
    noise = 2 * float(np.mean(frames.variance)) / abs(response) ** 2
    return _Mean(response, np.sqrt(variance) / abs(response), dof, 1 / (1 + noise))


def swept(frames: Frames, rate: float) -> Points:
    """Average the frames in bands of frequency, and allow for how the response bends in each."""
    count = min(_SWEEP_POINTS, len(frames.start) // _FRAMES_A_POINT + 1)
    logs = np.log(frames.frequency)
    bands = np.minimum((logs - logs.min()) / (np.ptp(logs) or 1) * count, count - 1).astype(int)
    middles = (frames.start + frames.length / 2) / rate
    speeds = np.gradient(frames.frequency, middles) if len(logs) > 1 else 0 * logs
    rows, spreads, growths = [], [], []
    for band in np.unique(bands):
        own = frames.take(bands == band)
        mean, weights = _mean(own, trend=True), own.length / own.length.sum()
        frequency, speed = weights @ own.frequency, np.median(speeds[bands == band])
        rows.append((frequency, mean.response, mean.u, mean.u, mean.dof, mean.coherence, np.nan))
        # Between the frames, and within each: a sweep is no steady sine.
        spreads.append(weights @ (own.frequency - frequency) ** 2 - 1j * speed / (2 * np.pi))
        growths.append(weights @ own.growth / (2 * np.pi))
    points = Points(*(np.array(column) for column in zip(*rows, strict=True)))
    slope, bend = points.derivatives()
    return points.unbiased(bend * spreads / 2 - 1j * slope * growths)
