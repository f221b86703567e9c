"""The ``frequency_response`` step."""

from dataclasses import replace

import numpy as np

from proofmass import (
    Context,
    DataError,
    Dataset,
    Estimate,
    InputFile,
    NonNegative,
    Positive,
    step,
    units,
)
from proofmass_plugins.toolkit.clocks import CLOCK_TOLERANCE
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.vibration.frequency_response.figures import Level, Response, level_at
from proofmass_plugins.vibration.frequency_response.fit import FEWEST_POINTS, ModelFit, fit_model
from proofmass_plugins.vibration.frequency_response.measuring import Excitation, find_pairs, measure
from proofmass_plugins.vibration.frequency_response.points import Points
from proofmass_plugins.vibration.frequency_response.report import Findings, estimate, inversions
from proofmass_plugins.vibration.frequency_response.standard import Standard
from proofmass_plugins.vibration.frequency_response.tables import columns_of, read_points
from proofmass_plugins.vibration.pairs import ACCELERATION

_SOURCES = {"stepped": "stepped sines", "sweep": "a sweep", "random": "random excitation"}
_NARROWEST = 1.5  # the ratio of the highest frequency to the lowest that a model needs


@step(version=1)
def frequency_response(
    data: Dataset,
    ctx: Context,
    *,
    excitation: Excitation | None = None,
    reference_frequency: Positive | None = None,
    reference_sensitivity: str | None = None,
    reference_table: InputFile | None = None,
    reference_u_percent: NonNegative | None = None,
    reference_phase_u_deg: NonNegative | None = None,
    invert_reference: bool = False,
    resolution_hz: Positive | None = None,
    delay: float | None = None,
) -> Estimate:
    """Find a sensor's magnitude and phase against a reference, and fit a second-order model.

    The data are recordings of both, or a table of frequency, magnitude and phase.

    Parameters
    ----------
    excitation
        Stepped sines, a sweep or random motion. By default each file's own signals tell.
    reference_frequency
        In Hz, for the sensitivity. By default 160, 100 or 80 Hz, or else a measured frequency.
    reference_sensitivity
        What the reference reads per unit of motion: a ratio such as 1.002, or `10.2 mV/g`.
    reference_table
        The same by frequency: a file with the columns `frequency`, `magnitude`, and perhaps
        `phase`, `magnitude_u` and `phase_u`.
    reference_u_percent, reference_phase_u_deg
        Standard uncertainties of the reference's calibration, which all points share.
    invert_reference
        Whether the reference's sign is opposite to the sensor's.
    resolution_hz
        The spacing of the points, under random excitation.
    delay
        The sensor's delay in seconds, if it is known. That lets the phase tell the damping.
    """
    standard = Standard.stated(
        reference_sensitivity, reference_table, reference_u_percent, reference_phase_u_deg, ctx
    )
    if all(columns_of(recording) for recording in data):
        found = _from_tables(data, standard, invert_reference, ctx)
        if excitation:
            warn_ignored("excitation", "the data are a table", ctx)
    else:
        found = _from_signals(data, standard, excitation, resolution_hz, invert_reference, ctx)
    if resolution_hz and _SOURCES["random"] not in found.source:
        warn_ignored("resolution_hz", "the excitation is not random", ctx)
    if found.phased and inversions(found.response) % 2:
        ctx.warn(
            "negative_scale",
            "the phase starts near 180°, so the sensor and the reference have opposite signs; "
            "`invert_reference` turns that round",
        )
    level = _level(found.response, reference_frequency, ctx)
    return estimate(replace(found, level=level, model=_model(found, delay, ctx)))


def _from_tables(data: Dataset, standard: Standard, invert: bool, ctx: Context) -> Findings:
    tables = [read_points(recording) for recording in data]
    unit = tables[0][1]
    scales = [(-1) ** invert * (units.factor(own, unit) if unit else 1) for _, own, _ in tables]
    parts = [replace(t[0], response=t[0].response * s) for t, s in zip(tables, scales, strict=True)]
    points, *common = standard.applied(Points.joined(parts), ctx)
    if standard.unit:
        unit = units.multiply(unit or "1", standard.unit)
    assumed = (
        ""
        if np.isfinite(points.magnitude_u).all()
        else (
            "The table states no `magnitude_u`, so its points have equal relative weights, and "
            "only the model has an uncertainty, from their scatter."
        )
    )
    phased = all(table[2] for table in tables)
    response = Response(points, np.array(common), unit)
    return Findings(response, None, None, "a table", phased, True, assumed)


def _from_signals(
    data: Dataset,
    standard: Standard,
    excitation: Excitation | None,
    resolution_hz: float | None,
    invert: bool,
    ctx: Context,
) -> Findings:
    pairs = find_pairs(standard.relabelled(data), invert, ctx)
    outcomes = [measure(pair, excitation, resolution_hz, ctx) for pair in ctx.progress(pairs)]
    runs = [run for run in outcomes if not isinstance(run, str)]
    reasons = [reason for reason in outcomes if isinstance(reason, str)]
    if not runs:
        raise DataError(reasons[0], "check `channels`, `reference` and the shaker's drive")
    for reason in reasons:
        ctx.warn("file_skipped", f"{reason}, so it was left out")
    points, magnitude_u, phase_u = standard.applied(Points.joined([r.points for r in runs]), ctx)
    # A velocity or a position is differentiated by the logger's own seconds.
    by_clock = CLOCK_TOLERANCE / np.sqrt(3) * max(run.pair.integrations for run in runs)
    magnitude_u = np.hypot(magnitude_u, by_clock)
    unit = units.divide(pairs[0].unit or "raw", ACCELERATION)
    exact = "" if standard.has_uncertainty else " The reference is taken as exact."
    return Findings(
        Response(points, np.array([magnitude_u, phase_u]), unit),
        None,
        None,
        " and ".join(dict.fromkeys(_SOURCES[run.excitation] for run in runs)),
        True,
        not any(run.pair.clocks for run in runs),
        f"The response holds at the amplitude and the temperature of this test.{exact}",
    )


def _level(response: Response, hz: float | None, ctx: Context) -> Level | None:
    if hz is None or response.covers(hz):
        return level_at(response, hz or response.usual_reference_hz)
    low, high = response.points.frequency[[0, -1]]
    ctx.warn(
        "undetermined",
        f"`reference_frequency`, {hz:g} Hz, is outside the measured {low:.4g} to {high:.4g} Hz, so "
        "there is no sensitivity; choose one within them",
    )
    return None


def _model(found: Findings, delay: float | None, ctx: Context) -> ModelFit | None:
    response, frequency = found.response, found.response.points.frequency
    enough = (
        len(np.unique(frequency)) >= FEWEST_POINTS and frequency[-1] > _NARROWEST * frequency[0]
    )
    if delay is not None and not (enough and found.phased and found.synchronous):
        warn_ignored("delay", "no model is fitted to a phase that holds the sensor's delay", ctx)
    if not enough:
        return None
    # A skew between two clocks bends the phase, so only the magnitude is fitted then.
    usable = found.phased and found.synchronous
    phase = response.points.phase - np.pi * inversions(response) if usable else None
    model = fit_model(response.points, phase, response.common, delay, ctx.rng)
    if model.poor:
        ctx.warn(
            "poor_fit",
            f"a second-order model misses the points by {model.rms:.1%} rms, so it is withheld; "
            "the response has a filter or further resonances",
        )
    return model
