"""The estimate of a noise analysis, with its tables, warnings and verdict."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass import Context, Estimate, Quantity, Table, units
from proofmass.fitting import coverage_factor
from proofmass_plugins.noise.allan import plots
from proofmass_plugins.noise.allan.confidence import interval
from proofmass_plugins.noise.allan.deviations import Kind
from proofmass_plugins.noise.allan.fit import ChannelNoise
from proofmass_plugins.noise.labels import by_channel, by_parameter, duration_text
from proofmass_plugins.noise.terms import UNITS, to_seconds
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.headline import in_unit
from proofmass_plugins.toolkit.sensors.channels import axis_of

_SAME_TAU = 1e-3  # relative; averaging times this near give the same deviation
_UNLIKE_AXES = 3.0  # the white noise of one sensor's axes differs by less than this factor
_ABOUT = {
    "quantisation": "Q: the Allan deviation is √3 Q / τ",
    "white_noise": "N, a two-sided density (angle or velocity random walk): "
    "the Allan deviation is N / √τ",
    "bias_instability": "B: the Allan deviation is 0.664 B",
    "random_walk": "K (rate random walk): the Allan deviation is K √(τ / 3)",
    "ramp": "R: the Allan deviation is R τ / √2",
}
_HEADLINE = {
    "noise density": (
        "white_noise",
        "N; one-sided it is 1.414 N",
        ("ug/Hz^0.5", "deg/h^0.5", "uV/Hz^0.5", "nT/Hz^0.5"),
    ),
    "bias instability": (
        "bias_instability",
        "B; the Allan floor is 0.664 B",
        ("ug", "deg/h", "uV", "nT"),
    ),
}
_TYPESET = {"ug/Hz^0.5": "µg/√Hz", "deg/h^0.5": "°/√h", "ug": "µg", "deg/h": "°/h"}


def noise_estimate(
    found: Sequence[ChannelNoise],
    factors: NDArray[np.int64],
    kept: NDArray[np.bool_],
    kind: Kind,
    confidence: float,
    ctx: Context,
) -> Estimate:
    """Label the results, and warn of undetermined terms. ``kept`` picks the factors to show."""
    _warn(found, ctx)
    parameters, covariance = _parameters(found)
    rate = found[0].rate
    tables = {
        "allan": _allan_table(found, factors[kept] / rate, kept, kind, confidence),
        "bounds": _bounds_table(found),
        "lines": _lines_table(found),
        "spectrum": _spectrum_table(found),
    }
    ramps = np.array([channel.terms.slope for channel in found]).T * _rates(found)
    drift = _with_interval(found, ramps, "1/s", "the ramp with its sign, shown or not")
    headline = _headline(parameters, any(channel.moving for channel in found))
    return Estimate(
        parameters,
        covariance,
        derived={"drift": drift, **_markov(found)},
        diagnostics=_diagnostics(found),
        tables={name: table for name, table in tables.items() if len(table)},
        plots=plots.noise_plots(found, kept, kind),
        title="Noise at rest",
        verdict=_verdict(found, headline),
        headline=headline,
        settings={
            "channels": [channel.name for channel in found],
            "units": [channel.unit for channel in found],
            "rate": rate,
            **_caveats(found),
        },
    )


def _caveats(found: Sequence[ChannelNoise]) -> dict[str, Any]:
    """Give what an export must know, if it applies. A saved model keeps no diagnostics."""
    caveats = {
        "moving": any(channel.moving for channel in found),
        "fitted_around": list(dict.fromkeys(name for c in found for name in c.around)),
        "rates": _rates(found).tolist() if np.ptp(_rates(found)) else None,
    }
    return {name: value for name, value in caveats.items() if value}


def _rates(found: Sequence[ChannelNoise]) -> Array:
    return np.array([channel.rate for channel in found])


def _with_interval(found: Sequence[ChannelNoise], rows: Array, times: str, about: str) -> Quantity:
    """Label a value and its interval's ends, shape (3, channels)."""
    u = (rows[2] - rows[1]) / 2 / coverage_factor()
    return by_channel(found, rows[0], times, u=u, interval95=rows[1:], description=about)


def _parameters(found: Sequence[ChannelNoise]) -> tuple[dict[str, Quantity], Array]:
    scale = np.array([to_seconds(channel.rate) for channel in found]).T
    rows = np.array(
        [[np.where(c.terms.shown, c.terms.best, np.nan), c.terms.low, c.terms.high] for c in found]
    )
    parameters = {
        name: _with_interval(found, rows[:, :, at].T * scale[at], times, _ABOUT[name])
        for at, (name, times) in enumerate(UNITS.items())
    }
    u = np.concatenate([np.where(np.isnan(q.value), np.nan, q.u) for q in parameters.values()])  # type: ignore[arg-type]
    correlation = by_parameter([channel.terms.correlation for channel in found])
    return parameters, correlation * np.outer(u, u)


def _markov(found: Sequence[ChannelNoise]) -> dict[str, Quantity]:
    fitted = [channel for channel in found if channel.markov]
    if not fitted:
        return {}
    size, time = np.array([c.markov[0] for c in found if c.markov]).transpose(1, 2, 0)
    time = time / _rates(fitted)
    names, about = [c.name for c in fitted], "of one Gauss-Markov process beside white noise"
    u = (time[2] - time[1]) / 2 / coverage_factor()
    return {
        "gauss_markov_sigma": _with_interval(fitted, size, "1", f"the standard deviation {about}"),
        "gauss_markov_time": Quantity(time[0], "s", u, time[1:], "its correlation time", names),
    }


def _allan_table(
    found: Sequence[ChannelNoise],
    taus: Array,
    kept: NDArray[np.bool_],
    kind: Kind,
    confidence: float,
) -> Table:
    deviation, dof = (
        np.array([getattr(c, n)[kept] for c in found]).T for n in ("deviation", "dof")
    )
    low, high = interval(deviation, dof, confidence)
    u, ends = deviation / np.sqrt(2 * dof), interval(deviation, dof, 0.95)
    columns = {
        "tau": Quantity(taus, "s"),
        "deviation": by_channel(found, deviation, u=u, interval95=ends),
        "low": by_channel(found, low),
        "high": by_channel(found, high),
        "dof": Quantity(dof.round(1), "1", labels=[channel.name for channel in found]),
    }
    own = np.array([channel.factors[kept] / channel.rate for channel in found]).T
    if not np.allclose(own, taus[:, None], rtol=_SAME_TAU, atol=0):
        columns["channel_tau"] = Quantity(own, "s", labels=[channel.name for channel in found])
    title = f"{plots.TITLES[kind]}, with its {100 * confidence:g} % interval"
    return Table(columns, title, {"kind": kind, "confidence": confidence})


def _rows_table(title: str, rows: Sequence[Sequence[Any]], **column_units: Any) -> Table:
    cells: list[ArrayLike] = list(zip(*rows, strict=True)) or [()] * len(column_units)
    pairs = zip(column_units.items(), cells, strict=True)
    return Table({name: Quantity(values, unit) for (name, unit), values in pairs}, title)


def _bounds_table(found: Sequence[ChannelNoise]) -> Table:
    bounded = [
        (c, at, name) for c in found for at, name in enumerate(UNITS) if not c.terms.shown[at]
    ]
    return _rows_table(
        "Terms that the record does not show, and the length that would show half the bound",
        [
            (c.name, name, c.terms.high[at] * to_seconds(c.rate)[at], c.needed[at])
            for c, at, name in bounded
        ],
        channel=None,
        term=None,
        upper_bound=[units.multiply(c.unit, UNITS[name]) for c, _, name in bounded],
        length_needed="s",
    )


def _lines_table(found: Sequence[ChannelNoise]) -> Table:
    return _rows_table(
        "Spectral lines",
        [(c.name, line.frequency, line.rms, line.source) for c in found for line in c.lines],
        channel=None,
        frequency="Hz",
        rms=[c.unit for c in found for _ in c.lines],
        source=None,
    )


def _spectrum_table(found: Sequence[ChannelNoise]) -> Table:
    thinned = [channel.spectrum.thinned() for channel in found]
    on_first = [np.interp(thinned[0][0], *own, left=np.nan, right=np.nan) for own in thinned]
    density = by_channel(found, np.column_stack(on_first), "1/Hz^0.5")
    columns = {"frequency": Quantity(thinned[0][0], "Hz"), "density": density}
    return Table(columns, "Welch's one-sided amplitude density")


def _diagnostics(found: Sequence[ChannelNoise]) -> dict[str, Any]:
    def markov(channel: ChannelNoise) -> str:
        return "not resolved" if not channel.markov else "fits" if channel.markov[1] else "rough"

    return {
        "samples": [channel.samples for channel in found],
        "duration": Quantity(max(channel.duration for channel in found), "s"),
        "rate": Quantity(found[0].rate, "Hz"),
        **({"rates": Quantity(_rates(found), "Hz")} if np.ptp(_rates(found)) else {}),
        "mean": by_channel(found, [channel.mean for channel in found]),
        "standard_deviation": by_channel(found, [channel.std for channel in found]),
        "fitted_up_to": Quantity([c.terms.fit.bands.frequency[-1] * c.rate for c in found], "Hz"),
        "gauss_markov": [markov(channel) for channel in found],
        "fitted_around": [", ".join(channel.around) for channel in found],
        "moving": any(channel.moving for channel in found),
    }


def _warn_of_unlike_axes(found: Sequence[ChannelNoise], ctx: Context) -> None:
    """Warn of channels that Kalibr's file would average, but that may be separate sensors."""
    for si in ("m/s^2", "rad/s"):
        own = [c for c in found if units.compatible(c.unit, si) and axis_of(c.name) is None]
        white = [c.terms.best[1] * units.factor(c.unit, si) for c in own if c.terms.shown[1]]
        if white and max(white) > _UNLIKE_AXES * min(white):
            ctx.warn(
                "unlike_axes",
                f"the noise of {', '.join(c.name for c in own)} differs by a factor of "
                f"{max(white) / min(white):.2g}; unless they are the axes of one sensor, name one "
                "in `channels`, since Kalibr's file holds their average",
            )


def _warn(found: Sequence[ChannelNoise], ctx: Context) -> None:
    _warn_of_unlike_axes(found, ctx)
    for channel in found:
        bounded = [
            f"{name} (half its bound would take {duration_text(needed)})"
            for name, needed in zip(UNITS, channel.needed, strict=True)
            if not np.isnan(needed)
        ]
        if channel.doubt and not channel.terms.shown.any():
            ctx.warn("upper_bound", f"'{channel.name}' has only upper bounds, as {channel.doubt}")
        elif bounded:
            ctx.warn(
                "upper_bound",
                f"'{channel.name}': a record of {duration_text(channel.duration)} is too short to "
                f"give more than an upper bound for {', '.join(bounded)}"
                + (f"; {channel.doubt}" if channel.doubt else ""),
            )
        if channel.terms.model_error and not channel.moving:
            ctx.warn(
                "poor_fit",
                f"'{channel.name}': the five terms miss its spectrum by about "
                f"{channel.terms.model_error:.0%}, so their intervals were widened; look for "
                "steps or changes of the noise in the figures",
            )


def _headline(parameters: Mapping[str, Quantity], moving: bool) -> dict[str, Quantity]:
    """Quote N and B. Data sheets differ in their conventions, so each says its own."""
    return {
        label: in_unit(parameters[name], *wanted, about="the sensor moved" if moving else about)
        for label, (name, about, wanted) in _HEADLINE.items()
    }


def _quoted(figure: Quantity) -> str:
    """Give the range of the channels in each unit, or else the bound that holds for them all."""
    by_unit: dict[str, list[Quantity]] = {}
    for _, scalar in figure.elements(""):
        by_unit.setdefault(str(scalar.unit or "raw units"), []).append(scalar)
    parts = []
    for unit, scalars in by_unit.items():
        values = np.array([scalar.value for scalar in scalars])
        highs = [scalar.interval95[1] for scalar in scalars if scalar.interval95]
        bounded = np.isnan(values).any()
        ends = [np.max(highs)] if bounded else [values.min(), values.max()]
        if np.isfinite(ends).all():
            numbers = " to ".join(dict.fromkeys(Quantity(end).rounded(3)[0] for end in ends))
            parts.append(f"{'under ' if bounded else ''}{numbers} {_TYPESET.get(unit, unit)}")
    return " and ".join(parts) or "undetermined"


def _verdict(found: Sequence[ChannelNoise], headline: Mapping[str, Quantity]) -> str:
    if any(channel.moving for channel in found):
        return "The sensor seems to be moving, so these figures are not those of its noise."
    shown = np.array([channel.terms.shown for channel in found])
    words = np.array([name.replace("_", " ") for name in UNITS])
    groups = {
        "shows": shown.all(axis=0),
        "shows in some channels": shown.any(axis=0) & ~shown.all(axis=0),
        "only bounds": ~shown.any(axis=0),
    }
    said = [f"{verb} {', '.join(words[chosen])}" for verb, chosen in groups.items() if chosen.any()]
    figures = "; the ".join(f"{label} is {_quoted(q)}" for label, q in headline.items())
    verdict = (
        f"The {figures}. This record of {duration_text(found[0].duration)} {'; it '.join(said)}."
    )
    if around := dict.fromkeys(name for channel in found for name in channel.around):
        verdict += f" It also has {' and '.join(around)}, which the terms do not include."
    return verdict
