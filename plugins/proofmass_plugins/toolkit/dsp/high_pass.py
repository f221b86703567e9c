"""High-pass filters with zero phase. They work in place, and without `scipy.signal`."""

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.dsp.recursive import all_pole
from proofmass_plugins.toolkit.paged import paged_zeros, pages


def high_pass_sections(order: int, cutoff_hz: float, rate: float, ripple_db: float = 0.0) -> Array:
    """Give the second-order sections of a Butterworth filter or, with a ripple, a Chebyshev I."""
    angles = np.pi * np.arange(1 - order % 2, order, 2) / (2 * order)
    epsilon = np.sqrt(10 ** (ripple_db / 10) - 1)
    prototype = (
        -np.sinh(np.arcsinh(1 / epsilon) / order + 1j * angles) if epsilon else -np.exp(1j * angles)
    )
    analogue = np.tan(np.pi * cutoff_hz / rate) / prototype
    sections = np.array([_section(pole) for pole in (1 + analogue) / (1 - analogue)])
    if order % 2 == 0:  # the pass band ends in a trough of the ripple
        sections[0, :3] /= np.hypot(1, epsilon)
    return sections


def _section(pole: complex) -> Array:
    """Give the section of a real pole or a conjugate pair, with a gain of 1 at half the rate."""
    if pole.imag:
        gain = abs(1 + pole) ** 2 / 4
        return np.array([gain, -2 * gain, gain, 1, -2 * pole.real, abs(pole) ** 2])
    gain = (1 + pole.real) / 2
    return np.array([gain, -gain, 0, 1, -pole.real, 0])


def high_pass_both_ways(values: Array, sections: Array, pad: int = 0) -> Array:
    """Give ``sosfiltfilt(sections, values, axis=0, padlen=pad)``, for high-pass sections."""
    columns = values.reshape(len(values), -1)
    wide = paged_zeros(columns.shape[1], len(values) + 2 * pad).T
    inner = wide[pad : pad + len(values)]
    for rows in pages(len(values)):
        inner[rows] = columns[rows]
    for end, mirrored in ((columns, wide), (columns[::-1], wide[::-1])):
        mirrored[:pad] = np.pad(end[: pad + 1], ((pad, 0), (0, 0)), "reflect", reflect_type="odd")[
            :pad
        ]
    high_pass_in_place(wide, sections)
    return inner.reshape(values.shape)


def high_pass_in_place(columns: Array, sections: Array) -> None:
    """Filter an array of shape (samples, channels) forwards and backwards."""
    for column in columns.T:
        _forwards(column, sections)
        _forwards(column[::-1], sections)


def _forwards(column: Array, sections: Array) -> None:
    """Filter a channel in place, as if it had always been at its first value."""
    level = float(column[0])
    last_inputs, last_outputs = np.zeros((2, len(sections), 2))
    for rows in pages(len(column)):
        values = column[rows] - level
        for section, inputs, outputs in zip(sections, last_inputs, last_outputs, strict=True):
            values = np.concatenate([inputs, values])
            inputs[:] = values[-2:]
            # Differences come first, since they remove a large drift exactly.
            values = np.diff(values, 2) if section[2] else np.diff(values[1:])
            values = all_pole(section[0] * values, section[3:], outputs)
            outputs[:] = np.concatenate([outputs, values[-2:]])[-2:]
        column[rows] = values
