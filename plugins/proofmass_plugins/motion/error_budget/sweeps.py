"""The ``fusion_sweeps`` step: what fixes buy."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Axis,
    Context,
    Estimate,
    Plot,
    Positive,
    Quantity,
    Series,
    Table,
    UsageError,
    step,
)
from proofmass.fitting import kalman_filter, kalman_smooth
from proofmass_plugins.motion import drift
from proofmass_plugins.motion.drift import Drift, Levels
from proofmass_plugins.motion.error_budget.steps import WHITE_NOISE, Trials
from proofmass_plugins.motion.tracks import K95, length

Array = NDArray[np.float64]
_AROUND = 10.0  # seconds of fixes on each side of the stretch that is judged
_MOST_FIXES = 100_000


@dataclass(frozen=True)
class Case:
    """Fixes at a rate in Hz with a noise in metres, and an outage in seconds."""

    fix_rate_hz: float
    fix_u: float
    outage: float = 0.0


def bridge(
    case: Case, white_noise: float, draws: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Simulate the smoother's errors on one axis, shape (draws, times), and give its uncertainty.

    The times are those of the outage, or ten seconds without one. The accelerometer's offset is
    unknown. Its error is the same whatever the motion, so none is simulated.
    """
    around = max(_AROUND, 10 / case.fix_rate_hz)
    span = case.outage or around
    fixes = np.arange(0, span + 2 * around, 1 / case.fix_rate_hz)
    fixes = fixes[np.abs(fixes - around - span / 2) >= case.outage / 2 - 1e-9]
    time = drift.grid(0, fixes[-1], fixes)
    rows, judged = np.searchsorted(time, fixes), (time >= around) & (time <= around + span)
    measured, first = (
        np.full((len(time), 2), np.nan),
        drift.first_covariance([1, 1, 0, 0.1, 0], np.zeros((0, 0))),
    )
    problem = Drift(time, measured, measured.copy(), np.zeros((len(time), 2, 0)), first)
    model, errors = problem.model(Levels(white_noise, fix_u=case.fix_u)), []
    steps = np.diff(time, prepend=0)
    for _ in range(draws):
        one, other = white_noise * np.sqrt(steps) * rng.standard_normal((2, len(time)))
        true = np.cumsum(steps * (np.cumsum(one) - one / 2 + other / np.sqrt(12)))
        measured[rows, 0] = true[rows] + case.fix_u * rng.standard_normal(len(rows))
        found = kalman_smooth(model, kalman_filter(model, measured, np.zeros(len(first)), first))
        errors.append((found.states[:, 0] - true)[judged])
    return np.array(errors), np.sqrt(found.covariances[judged, 0, 0])


@step(version=1)
def fusion_sweeps(
    ctx: Context,
    budget: Estimate | None = None,
    *,
    white_noise: Positive | None = None,
    fix_rate_hz: Positive = 10.0,
    fix_u: Positive = 0.01,
    fix_rates_hz: tuple[Positive, ...] = (1, 2, 4, 10, 20, 50),
    fix_us: tuple[Positive, ...] = (0.001, 0.003, 0.01, 0.03),
    outages: tuple[Positive, ...] = (1, 3, 5, 10, 20),
    draws: Trials = 100,
) -> Estimate:
    """Simulate the error of position fusion against fix rate, fix noise and outage length.

    Parameters
    ----------
    white_noise
        The accelerometer's, in m/s²/√Hz. By default that of the budget before this step.
    fix_rate_hz, fix_u
        The fixes' rate and standard uncertainty in metres, wherever they are not swept.
    fix_rates_hz, fix_us, outages
        The values to sweep, in Hz, metres and seconds.
    draws
        How many records to simulate for each.
    """
    if white_noise is None:
        known = budget.diagnostics.get("white_noise") if budget else None
        white_noise = WHITE_NOISE if known is None else float(known.value)
    base, swept = (
        Case(fix_rate_hz, fix_u),
        {"fix_rate_hz": fix_rates_hz, "fix_u": fix_us, "outage": outages},
    )
    cases = [
        (name, replace(base, **{name: value})) for name in swept for value in sorted(swept[name])
    ]
    if not cases or any(c.fix_rate_hz * (c.outage + 3 * _AROUND) > _MOST_FIXES for _, c in cases):
        raise UsageError(
            "nothing is swept, or a record would be too long", f"keep to {_MOST_FIXES:,} fixes"
        )
    rows = []
    for _, case in ctx.progress(cases):
        errors, u = bridge(case, white_noise, draws, ctx.rng)
        worst, held = np.abs(errors).max(axis=1), 100 * np.mean(np.abs(errors) <= K95 * u)
        rows.append(
            [
                worst.mean(),
                worst.std(ddof=1) / np.sqrt(draws),
                np.sqrt(np.mean(errors**2)),
                K95 * u.max(),
                held,
            ]
        )
    worst, worst_u, rms, band, held = np.transpose(rows)
    axes = {
        "fix_rate_hz": ("fix rate", "Hz"),
        "fix_u": ("fix noise", "m"),
        "outage": ("outage", "s"),
    }
    table = Table(
        {
            "sweep": [name for name, _ in cases],
            **{
                n: Quantity([getattr(c, n) for _, c in cases], unit)
                for n, (_, unit) in axes.items()
            },
            "worst": Quantity(worst, "m", worst_u),
            "rms": Quantity(rms, "m"),
            "widest_band": Quantity(band, "m"),
            "within_band": Quantity(held, "%"),
        },
        "Error of the smoother",
    )
    return Estimate(
        {},
        tables={"sweeps": table},
        plots=[_plot(table, name, *axes[name]) for name in swept if swept[name]],
        title="Position fusion (simulated)",
        verdict=f"With {white_noise:.2g} m/s²/√Hz of noise, the mean worst error on one axis runs "
        f"from {length(worst.min())} to {length(worst.max())}. Where they are not swept, fixes "
        f"come "
        f"at {fix_rate_hz:g} Hz with {length(fix_u)} of noise.",
    )


def _plot(table: Table, name: str, label: str, unit: str) -> Plot:
    own = table["sweep"].value == name
    curves = {"worst": "mean worst error", "rms": "rms error", "widest_band": "widest 95 % band"}
    return Plot(
        f"Error against {label}",
        Axis(label, unit, log=True),
        Axis("error", "mm", log=True),
        [
            Series(table[name].value[own], 1e3 * table[key].value[own], text)
            for key, text in curves.items()
        ],
        "The smoother's error on one axis: over the outage, or else over ten seconds.",
    )
