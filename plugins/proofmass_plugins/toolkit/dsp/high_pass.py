"""High-pass filters with zero phase. Only a long record waits for `scipy.signal` to be imported."""

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.dsp.recursive import all_pole

_LONG = 1 << 20  # samples from which SciPy's quicker loop repays its import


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
    if len(values) > _LONG:
        from scipy.signal import sosfiltfilt

        return sosfiltfilt(sections, values, axis=0, padlen=pad)
    columns = values.reshape(len(values), -1)
    result = np.empty(columns.shape)
    for column, out in zip(columns.T, result.T, strict=True):
        wide = np.pad(column, pad, "reflect", reflect_type="odd")
        out[:] = _forwards(_forwards(wide, sections)[::-1], sections)[::-1][pad : pad + len(out)]
    return result.reshape(values.shape)


def _forwards(values: Array, sections: Array) -> Array:
    """Filter a channel as if it had always been at its first value."""
    values = values - values[0]
    for section in sections:
        # Differences come first, since they remove a large drift exactly.
        for _ in range(2 if section[2] else 1):
            values = np.diff(values, prepend=0.0)
        values = all_pole(section[0] * values, section[3:])
    return values
