"""Motions in three dimensions with exact derivatives: a hand's and a foot's."""

from dataclasses import dataclass

import numpy as np

from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.gravity import EARTH_RADIUS
from proofmass_plugins.toolkit.rotations import from_angles, to_body

_HAND_HZ = 1.0  # the spectrum of a hand's speed is flat up to here, and falls off above
SLOWEST_HZ = 0.2


@dataclass(frozen=True)
class TrueMotion:
    """A true motion near the origin of the local-level frame. Arrays have shape (samples, 3).

    ``angles`` are roll, pitch and yaw in radians, and ``angle_rates`` their derivatives.
    """

    time: Array
    position: Array
    velocity: Array
    acceleration: Array
    angles: Array
    angle_rates: Array

    @property
    def attitude(self) -> Array:
        """Quaternions, shape (samples, 4)."""
        return from_angles(self.angles)

    @property
    def distance(self) -> float:
        """The path's length in metres."""
        return float(np.linalg.norm(np.diff(self.position, axis=0), axis=1).sum())

    def sensed(self, earth: Earth) -> tuple[Array, Array]:
        """Give what a perfect gyroscope and accelerometer read, in rad/s and m/s²."""
        (roll, pitch, _), (droll, dpitch, dyaw) = self.angles.T, self.angle_rates.T
        yaw_part = dyaw * np.cos(pitch)
        rate = np.column_stack(
            [
                droll - dyaw * np.sin(pitch),
                dpitch * np.cos(roll) + yaw_part * np.sin(roll),
                yaw_part * np.cos(roll) - dpitch * np.sin(roll),
            ]
        )
        force, attitude = self.acceleration + np.array([0, 0, earth.gravity]), self.attitude
        if earth.latitude_deg is not None:
            # In a frame fixed to the Earth, gravity tilts towards the origin and falls with height.
            force += earth.gravity / EARTH_RADIUS * self.position * [1, 1, -2]
            force += 2 * np.cross(earth.rate, self.velocity)
            rate += to_body(attitude, earth.rate)
        return rate, to_body(attitude, force)


def smooth_step(time: Array, start: float | Array, duration: float) -> Array:
    """Rise from 0 to 1 with no jump in acceleration or jerk. Gives it and its two derivatives."""
    s = np.clip((time - start) / duration, 0, 1)
    value = s**4 * (35 + s * (-84 + s * (70 - 20 * s)))
    slope = 140 * (s * (1 - s)) ** 3 / duration
    return np.array([value, slope, 420 * (s * (1 - s)) ** 2 * (1 - 2 * s) / duration**2])


def _product(first: Array, second: Array) -> Array:
    """Multiply two functions, each given with its two derivatives along axis 0."""
    (a, da, dda), (b, db, ddb) = first, second
    return np.array([a * b, da * b + a * db, dda * b + 2 * da * db + a * ddb])


def hand_motion(
    rng: np.random.Generator,
    duration: float = 20.0,
    rate: float = 2000.0,
    *,
    bandwidth_hz: float = 12.0,
    acceleration: float = 3.3,
    angular_rate: float = 1.0,
    rests: tuple[float, float] = (0.0, 0.0),
) -> TrueMotion:
    """Draw a random band-limited motion of ``duration`` seconds, which starts from the origin.

    Parameters
    ----------
    acceleration, angular_rate
        The rms on each axis. The defaults mostly stay within 1 g and half a turn a second.
    rests
        Seconds at rest before and after it, into which it fades over a second.
    """
    time = np.arange(round((duration + sum(rests)) * rate) + 1) / rate
    position = _band_limited(rng, len(time), rate, bandwidth_hz, 2, acceleration)
    angles = _band_limited(rng, len(time), rate, bandwidth_hz, 1, angular_rate)
    fade = min(1.0, duration / 2)
    envelope = smooth_step(time, rests[0] if rests[0] else -2 * fade, fade)
    if rests[1]:
        envelope -= smooth_step(time, rests[0] + duration - fade, fade)
    position, angles = (_product(part, envelope[:, :, None]) for part in (position, angles))
    return TrueMotion(time, position[0] - position[0, 0], position[1], position[2], *angles[:2])


def _band_limited(
    rng: np.random.Generator, samples: int, rate: float, top_hz: float, derivative: int, rms: float
) -> Array:
    """Sum sines with random phases. Gives shape (3, samples, 3): the sum and two derivatives."""
    period = 1 << int(max(samples, 8 * rate / min(SLOWEST_HZ, top_hz)) - 1).bit_length()
    hertz = np.fft.rfftfreq(period, 1 / rate)
    hertz = hertz[1 : np.searchsorted(hertz, top_hz, "right")]
    speed = 1 / (1 + (hertz / _HAND_HZ) ** 2) / (1 + (SLOWEST_HZ / hertz) ** 4)
    turn = 2j * np.pi * hertz
    lines = speed / turn * (rng.standard_normal((3, len(hertz), 2)) @ [1, 1j])
    lines *= rms * period / 2 / np.linalg.norm(speed * turn ** (derivative - 1))
    spectra = np.pad([lines, lines * turn, lines * turn**2], ((0, 0), (0, 0), (1, 0)))
    return np.fft.irfft(spectra, period)[:, :, :samples].transpose(0, 2, 1)


def walk(
    rng: np.random.Generator, strides: int = 12, rate: float = 200.0, rest: float = 3.0
) -> TrueMotion:
    """Draw a foot's walk round most of a circle and up a ramp, with a rest before and after."""
    period, swing = 1.1, 0.7
    time = np.arange(round((2 * rest + strides * period) * rate) + 1) / rate
    headings = np.cumsum(rng.normal(5.5 / strides, 0.05, strides))
    lengths = rng.normal(1.3, 0.05, strides)
    position, angles = np.zeros((2, 3, len(time), 3))
    angles[0] += [0.2, -0.4, 0.0]  # the sensor sits on the instep
    turns = np.diff(headings, prepend=0)
    for stride, (heading, turn, length) in enumerate(zip(headings, turns, lengths, strict=True)):
        start = rest + stride * period
        forward = smooth_step(time, start, swing)[:, :, None]
        thirds = [
            smooth_step(time, start + at * swing, swing / 2)[:, :, None] for at in (0, 0.25, 0.5)
        ]
        lift, flap = thirds[0] - thirds[2], thirds[0] - 2 * thirds[1] + thirds[2]
        position += forward * [length * np.cos(heading), length * np.sin(heading), 0.03]
        position += lift * [0, 0, 0.12]
        angles += forward * [0, 0, turn] + flap * [0, 0.9, 0] + lift * [0.15, 0, 0]
    return TrueMotion(time, position[0], position[1], position[2], angles[0], angles[1])
