"""The estimate of a frequency response: its quantities, table, verdict and Bode plot."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from proofmass import Axis, Estimate, Plot, Quantity, Series, Table
from proofmass.fitting import coverage_factor
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.budget import with_budget
from proofmass_plugins.toolkit.headline import in_unit
from proofmass_plugins.toolkit.models.datasheet import SENSITIVITY_UNITS
from proofmass_plugins.toolkit.uncertainty.verdicts import sentences
from proofmass_plugins.vibration.frequency_response.figures import Level, Response, band, deviation
from proofmass_plugins.vibration.frequency_response.fit import ModelFit, log_response

_KNOWN_TO = 0.5  # a natural frequency or a damping whose interval reaches further is only bounded
_MOST_MARKED = 80  # points; more are drawn as a line
_THREE_DB = 10 ** (3 / 20)


@dataclass(frozen=True)
class Findings:
    """All that was found.

    Attributes
    ----------
    source
        What the points came from, for the verdict.
    phased, synchronous
        Whether there is a phase, and whether the sensor's delay is part of it.
    assumed
        What the verdict must say was taken for granted.
    """

    response: Response
    level: Level | None
    model: ModelFit | None
    source: str
    phased: bool
    synchronous: bool
    assumed: str


def estimate(found: Findings) -> Estimate:
    """Give the result. What the data determine of the model are parameters, the rest bounds."""
    parameters, derived = {"sensitivity": _sensitivity(found)}, {}
    draws = {}
    for name, (quantity, own) in _model_quantities(found).items():
        if np.isfinite(quantity.value):
            parameters[name], draws[name] = quantity, own
        else:
            derived[name] = quantity
    covariance = np.zeros((len(parameters),) * 2)
    covariance[0, 0] = np.square(parameters["sensitivity"].u or np.nan)
    if draws:
        covariance[1:, 1:] = np.cov(list(draws.values()))
        shared = (found.level.common_u if found.level else 0) ** 2 * parameters["sensitivity"].value
        covariance[0, 1] = covariance[1, 0] = shared * parameters["static_sensitivity"].value
    if level := found.level:
        derived["reference_frequency"] = Quantity(level.hz, "Hz", description="of the sensitivity")
        derived["band_5_percent"] = band(found.response, level, 0.95, 1.05, "within ±5 %")
        derived["band_3_db"] = band(found.response, level, 1 / _THREE_DB, _THREE_DB, "within ±3 dB")
    table, points = _table(found), found.response.points
    diagnostics = {"excitation": found.source, "points": len(points.frequency)}
    if found.model:
        diagnostics |= {"model_rms_residual": found.model.rms, "chi2_chance": found.model.p_value}
    quantities = parameters | derived
    result = Estimate(
        parameters,
        covariance,
        derived=derived,
        diagnostics=diagnostics,
        tables={"response": table},
        plots=_plots(found, table),
        title="Frequency response",
        verdict=_verdict(found, quantities),
        headline=_headline(found, quantities),
    )
    return _with_budget(result, found.level)


def _sensitivity(found: Findings) -> Quantity:
    level, about = found.level, "the magnitude at the reference frequency"
    if level is None:
        return Quantity(np.nan, found.response.unit, description=about)
    value, u = np.exp(level.log), np.hypot(level.own_u, level.common_u)
    half = value * np.hypot(level.factor * level.own_u, coverage_factor() * level.common_u)
    return Quantity(value, found.response.unit, value * u, (value - half, value + half), about)


def _model_quantities(found: Findings) -> dict[str, tuple[Quantity, Array]]:
    names = ["static_sensitivity", "natural_frequency", "damping", "delay"]
    described = [
        (found.response.unit, "of the model, at 0 Hz"),
        ("Hz", "undamped, of the model"),
        ("1", "the model's ratio to critical damping"),
        ("s", "of the sensor, beyond the model's own phase"),
    ]
    model = found.model
    quantities: dict[str, tuple[Quantity, Array]] = {}
    if model is None or model.poor:
        unknown = [Quantity(np.nan, unit, description=about) for unit, about in described]
        return {name: (q, np.zeros(0)) for name, q in zip(names, unknown, strict=True)}
    log_size, a, b, delay = np.vstack([model.best, model.draws]).T
    natural = np.maximum(a, 1e-200) ** -0.5
    for name, (unit, about), every in zip(
        names, described, [np.exp(log_size), natural, b * natural / 2, delay], strict=True
    ):
        value, own = every[0], every[1:]
        low, high = np.quantile(own, [0.025, 0.975])
        if name == "natural_frequency" and own.max() > (1 + _KNOWN_TO) * np.median(own):
            quantity = Quantity(np.nan, unit, None, (np.quantile(own, 0.05), np.inf), about)
        elif name == "damping" and np.isnan(quantities["natural_frequency"][0].value):
            quantity = Quantity(np.nan, unit, description=about)
        elif name == "damping" and low < (1 - _KNOWN_TO) * value:
            quantity = Quantity(np.nan, unit, None, (0, np.quantile(own, 0.95)), about)
        elif name == "delay" and not (found.phased and found.synchronous):
            quantity = Quantity(np.nan, unit, description=about)
        else:
            quantity = Quantity(value, unit, own.std(), (min(low, value), max(high, value)), about)
        quantities[name] = quantity, own
    return quantities


def _table(found: Findings) -> Table:
    response, points = found.response, found.response.points

    def column(
        values: Array, unit: str | None, own: Array, common: Array, scale: Array
    ) -> Quantity:
        half = scale * np.hypot(response.factors * own, coverage_factor() * common)
        return Quantity(values, unit, scale * np.hypot(own, common), (values - half, values + half))

    size, degrees = np.abs(points.response), np.full(len(points.frequency), np.degrees(1))
    columns = {
        "frequency": Quantity(points.frequency, "Hz"),
        "magnitude": column(size, response.unit, points.magnitude_u, response.common[0], size),
    }
    if found.phased:
        own = points.phase_u if found.synchronous else np.nan * degrees
        columns["phase"] = column(np.degrees(points.phase), "deg", own, response.common[1], degrees)
    if found.level:
        logs, u = deviation(response, found.level)
        columns["deviation"] = column(100 * np.expm1(logs), "%", u, 0 * u, 100 * np.exp(logs))
    if np.isfinite(points.coherence).any():
        columns["coherence"] = Quantity(points.coherence, "1")
    if np.isfinite(points.distortion).any():
        columns["distortion"] = Quantity(100 * points.distortion, "%")
    return Table(columns, "The response: the sensor per unit of acceleration")


def _hz(value: Array) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _verdict(found: Findings, quantities: dict[str, Quantity]) -> str:
    frequency, natural = found.response.points.frequency, quantities["natural_frequency"]
    span = " to ".join(dict.fromkeys(f"{hz:.5g}" for hz in frequency[[0, -1]]))
    if np.isfinite(natural.value):
        model = f"A second-order model has its natural frequency at {_hz(natural.value)} Hz."
    elif natural.interval95:
        model = (
            f"No resonance shows; a second-order one lies above {_hz(natural.interval95[0])} Hz."
        )
    else:
        model = (
            "A second-order model does not fit."
            if found.model
            else "Too few, or too close, for a model."
        )
    two_clocks = (
        "With two loggers the sensor's delay cannot be told from their clocks' offset, so both are "
        "taken out of the phase, whose uncertainty is unknown."
    )
    return sentences(
        f"From {found.source}: {len(frequency):,} points at {span} Hz.",
        model,
        "" if found.synchronous else two_clocks,
        found.assumed,
    )


def _sensitivity_label(level: Level) -> str:
    return f"sensitivity at {level.hz:g} Hz"


def _with_budget(result: Estimate, level: Level | None) -> Estimate:
    if level is None or (label := _sensitivity_label(level)) not in result.headline:
        return result
    relative = {"measurement": level.own_u, "reference": level.common_u}
    value = result.headline[label].value
    variances = {source: {label: (value * u) ** 2} for source, u in relative.items()}
    return with_budget(result, variances, {"measurement": "measure for longer at that frequency"})


def _headline(found: Findings, quantities: dict[str, Quantity]) -> dict[str, Quantity]:
    headline, sensitivity = {}, quantities["sensitivity"]
    if found.level and sensitivity.u is not None and sensitivity.interval95:
        headline[_sensitivity_label(found.level)] = in_unit(sensitivity, *SENSITIVITY_UNITS)
        headline |= {
            "±5 % band": quantities["band_5_percent"],
            "±3 dB band": quantities["band_3_db"],
        }
    model = {name.replace("_", " "): quantities[name] for name in ("natural_frequency", "damping")}
    headline |= {name: q for name, q in model.items() if q.interval95}
    return {label: replace(q, description="") for label, q in headline.items()}


def _plots(found: Findings, table: Table) -> list[Plot]:
    frequency = table["frequency"].value
    axis = Axis("frequency", "Hz", log=bool(frequency[-1] > 3 * frequency[0]))
    grid, plots = np.geomspace(frequency[0], frequency[-1], 300), []
    model = found.model and not found.model.poor and log_response(found.model.best, grid)
    captions = {
        "magnitude": "The sensor's reading per unit of acceleration, with its 95 % interval.",
        "phase": "Negative where the sensor lags the motion.",
        "deviation": "From the sensitivity at the reference frequency.",
        "coherence": "Below 1 where noise or distortion is a share of the signals.",
    }
    for name in (name for name in captions if name in table):
        column = table[name]
        low, high = column.interval95 or (None, None)
        kind: Literal["points", "line"] = "points" if len(frequency) <= _MOST_MARKED else "line"
        series = [Series(frequency, column.value, "measured", kind, low=low, high=high)]
        if isinstance(model, np.ndarray) and name in ("magnitude", "phase"):
            turns = 180 * inversions(found.response)
            curve = np.exp(model.real) if name == "magnitude" else np.degrees(model.imag) + turns
            series.append(Series(grid, curve, "second-order model", "dashed"))
        wide = name == "magnitude" and column.value.max() > 3 * column.value.min()
        y = Axis(name, None if column.unit in ("1", None) else str(column.unit), log=bool(wide))
        plots.append(Plot(name.capitalize(), axis, y, series, captions[name]))
    return plots


def inversions(response: Response) -> int:
    """Give the half turns of phase at 0 Hz: 0, or ±1 if the sensor's sign is not the motion's."""
    phase, frequency = response.points.phase, response.points.frequency
    above = min(int(np.searchsorted(frequency, 2 * frequency[0])), len(frequency) - 1)
    reach = frequency[above] - frequency[0]
    slope = (phase[above] - phase[0]) / reach if reach > frequency[0] / 2 else 0
    return round((phase[0] - slope * frequency[0]) / np.pi)
