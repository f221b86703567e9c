"""The figures of a burst test."""

import numpy as np

from proofmass import Axis, Plot, Series, Table
from proofmass.fitting import coverage_factor
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sections.numbered import section_spans
from proofmass_plugins.vibration.burst.measures import SensorErrors
from proofmass_plugins.vibration.pairs import ACCELERATION


def staircase_plot(errors: SensorErrors, drift: Array) -> Plot:
    """Plot the velocity error before and after compensation."""
    time, (before, after) = errors.rows.time, errors.staircase(drift)
    series = [Series(time, before, "before"), Series(time, after, "after")]
    if errors.survey.bursts:
        series.append(section_spans(errors.survey.sections, label="bursts"))
    return Plot(
        "Velocity staircase",
        Axis("time", "s"),
        Axis("integrated error minus drift", "m/s"),
        series,
        "Each burst adds a step whose slope is its VRE. After compensation no step should be left.",
    )


def vre_plot(amplitudes: Array, vre: Array, u: Array, bursts: Table) -> Plot:
    """Plot the VRE that the polynomial predicts, beside that of each burst."""
    half = coverage_factor() * u
    series = [Series(amplitudes, vre, "predicted", low=vre - half, high=vre + half)]
    if len(bursts):
        x, y = bursts["amplitude"].value, bursts["vre_measured"].value
        half = coverage_factor() * bursts.uncertainties(["vre_measured"])[:, 0]
        series.append(Series(x, y, "measured", "points", low=y - half, high=y + half))
    return Plot(
        "VRE against amplitude",
        Axis("peak amplitude of the sine", ACCELERATION),
        Axis("VRE", ACCELERATION),
        series,
        "Points are each burst's mean minus the rests beside it; bars and band are 95 % intervals. "
        "Points off the curve mean that the nonlinearity depends on more than the acceleration.",
    )


def harmonic_plot(table: Table) -> Plot:
    """Plot the error's harmonics before and after compensation."""
    number = table["harmonic"].value
    kinds = {"before": "points", "after": "points", "noise": "dashed"}
    return Plot(
        "Harmonics in the largest burst",
        Axis("harmonic"),
        Axis("amplitude of sensor minus reference", ACCELERATION, log=True),
        [Series(number, table[name].value, name, kind) for name, kind in kinds.items()],  # type: ignore[arg-type]
        "Compensation should bring every harmonic down to the noise. One that stays needs a higher "
        "order, or comes from hysteresis, which no polynomial removes.",
    )


def order_plot(significance: Array, order: int) -> Plot:
    """Plot how far each term stands out of the noise."""
    terms = np.arange(1, len(significance) + 1)
    parts = {"used": terms <= order, "left out": terms > order}
    return Plot(
        "Choice of order",
        Axis("order"),
        Axis("size of the term, in standard uncertainties", log=True),
        [
            Series(terms[at], significance[at], name, "points")
            for name, at in parts.items()
            if at.any()
        ],
        "Each point is the residual harmonic that one more term removes. Below about 3 it is "
        "noise.",
    )


def bias_plot(errors: SensorErrors, drift: Array) -> Plot:
    """Plot the bias that is left, beside the fitted drift."""
    time = errors.rows.time
    return Plot(
        "Bias after compensation",
        Axis("time", "s"),
        Axis("error", ACCELERATION),
        [Series(time, errors.bias(), "mean of four periods"), Series(time, -drift, "fitted drift")],
        "It should not follow the bursts. A rise in each burst, then a decay, is self-heating.",
    )
