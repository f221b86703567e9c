"""Normal random numbers, which take much of a Monte Carlo's time."""

import math

import numpy as np
from numpy.typing import NDArray


def fast_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Draw normal numbers by the Box-Muller transform, whose tails reach 6.7 σ.

    In single precision it is vectorised, and over twice as fast as NumPy's own method. Only the
    errors are drawn so; they are added to the readings in double precision.
    """
    count = math.prod(shape)
    pairs = -(-count // 2)
    words = rng.bit_generator.random_raw(pairs).view(np.uint32).reshape(2, pairs)
    radius, angle = normals = words.astype(np.float32)
    radius = np.sqrt(-2 * np.log((radius + 0.5) * 2.0**-32))
    angle *= 2 * np.pi * 2.0**-32
    np.cos(angle, out=normals[0])
    np.sin(angle, out=normals[1])
    normals *= radius
    return normals.ravel()[:count].reshape(shape)
