"""A one-legged robot that hops on a vertical rail."""

import numpy as np

from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.motion.simulation.motions import smooth_step
from proofmass_plugins.toolkit.arrays import Array

_CROUCH, _PUSH, _CATCH, _RISE = 0.3, 0.12, 0.09, 0.3  # seconds


def hops(
    rng: np.random.Generator, count: int = 6, rate: float = 1000.0, rest: float = 0.6
) -> tuple[Array, Array, Array]:
    """Give the time, height and acceleration of hops about 0.25 m high, with a rest after each.

    The robot crouches, pushes off, falls freely, lands on a bent leg and stands up again.
    """
    speeds = rng.uniform(1.9, 2.5, count)
    lengths = _CROUCH + _PUSH + 2 * speeds / STANDARD_GRAVITY + _CATCH + _RISE + rest
    starts = 2 * rest + np.r_[0, np.cumsum(lengths)]
    time = np.arange(round((starts[-1] + rest) * rate)) / rate
    motion = sum(_hop(time - start, speed) for start, speed in zip(starts, speeds, strict=False))
    height, _, acceleration = np.asarray(motion)
    return time, height, acceleration


def _hop(time: Array, speed: float) -> Array:
    """Give height and its derivatives. The force has no jumps, as behind a sensor's filter."""
    leave = _CROUCH + _PUSH
    land, edge = leave + 2 * speed / STANDARD_GRAVITY, 0.02
    flight = _integrated(time, leave - edge / 2, edge, 1) - _integrated(
        time, land - edge / 2, edge, 1
    )
    pushes = _integrated(time, _CROUCH, _PUSH, 0) + _integrated(time, land, _CATCH, 0)
    crouch = speed * _PUSH / 2 * smooth_step(time, 0.0, _CROUCH)
    rise = speed * _CATCH / 2 * smooth_step(time, land + _CATCH, _RISE)
    return speed * pushes - STANDARD_GRAVITY * flight - crouch + rise


def _integrated(time: Array, start: float, duration: float, order: int) -> Array:
    """Give position, velocity and acceleration for a smooth unit pulse (0) or unit step (1)."""
    shape = np.polynomial.Polynomial([0, 0, 30, -60, 30], domain=[0, duration], window=[0, 1])
    inside, beyond = np.clip(time - start, 0, duration), np.maximum(time - start - duration, 0)
    sums = [(shape / duration).integ(level, lbnd=0)(inside) for level in range(4)]
    pulse, step, ramp, curve = sums
    ramps = [pulse, step, ramp + beyond, curve + ramp * beyond + beyond**2 / 2]
    return np.array(ramps[order : order + 3][::-1])
