"""The plots of the recipe ``vre``."""

import numpy as np

from proofmass import Axis, Plot, Series, Table
from proofmass.fitting import coverage_factor
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.vibration.pairs import ACCELERATION

_SMALLEST = 1e-15  # a logarithmic axis cannot show the zero of an exact result


def curve_plot(amplitudes: Array, vre: Array, u: Array | None) -> Plot:
    """Plot VRE against amplitude."""
    k = coverage_factor()
    low, high = (None, None) if u is None else (vre - k * u, vre + k * u)
    return Plot(
        "VRE against amplitude",
        Axis("peak amplitude of the sine", ACCELERATION),
        Axis("VRE", ACCELERATION),
        [Series(amplitudes, vre, low=low, high=high)],
        "Only where this is a parabola does one figure in µg/g² describe the sensor.",
    )


def harmonic_plot(before: Array, after: Array | None) -> Plot:
    """Plot the sizes of the harmonics from the second on."""
    number = np.arange(2, len(before) + 1)
    floor = 1e-12 * abs(before[0]) + _SMALLEST  # so that rounding does not stretch the axis
    series = [
        Series(number, np.maximum(np.abs(sizes[1:]), floor), name, "points")
        for name, sizes in (("before compensation", before), ("after", after))
        if sizes is not None
    ]
    caption = "A term of order k makes harmonics up to the k-th; the even ones come with VRE."
    return Plot(
        "Harmonics", Axis("harmonic"), Axis("amplitude", ACCELERATION, log=True), series, caption
    )


def filter_plot(table: Table, vre: float) -> Plot:
    """Plot the VRE left against the cut-off of a filter that comes first."""
    cutoff, left = table["cutoff"].value, np.abs(table["vre_left"].value) + _SMALLEST
    return Plot(
        "Filtering before compensation",
        Axis("cut-off", "Hz", log=True),
        Axis("size of the mean error", ACCELERATION, log=True),
        [
            Series(cutoff, left, "compensated", "points"),
            Series(cutoff[[0, -1]], np.full(2, abs(vre) + _SMALLEST), "uncompensated", "dashed"),
        ],
        "A filter that removes the vibration leaves all of its VRE, so compensate first.",
    )


def sampling_plot(table: Table) -> Plot:
    """Plot the worst mean error against the sample rate."""
    return Plot(
        "Sample rate",
        Axis("sample rate", "Hz", log=True),
        Axis("worst mean error", ACCELERATION, log=True),
        [
            Series(table["rate"].value, table[name].value + _SMALLEST, label, "points")
            for name, label in (("before", "uncompensated"), ("after", "compensated"))
        ],
        "With no anti-alias filter, harmonics that fall on the sample rate add to the VRE. "
        "Compensation removes them, but not a vibration at the sample rate itself.",
    )


def decimation_plot(table: Table) -> Plot:
    """Plot the error of the compensated mean against the sample rate."""
    return Plot(
        "Sample rate",
        Axis("sample rate", "Hz", log=True),
        Axis("rms error of the mean", ACCELERATION, log=True),
        [Series(table["rate"].value, table["error"].value + _SMALLEST, kind="points")],
        "Vibration near a multiple of the sample rate reads as a bias, which no polynomial "
        "removes.",
    )
