"""The error budget and the fusion sweeps as estimates, with their tables and figures."""

import numpy as np

from proofmass import Axis, Estimate, Plot, Quantity, Series, Table
from proofmass_plugins.motion.error_budget import sensor
from proofmass_plugins.motion.error_budget.sweeps import FixScenario
from proofmass_plugins.motion.error_budget.trial import SimulatedImu
from proofmass_plugins.motion.tracks import length
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.headline import with_headline

_KINDS = ("uncompensated", "compensated")
_SWEPT = {"fix_rate_hz": ("fix rate", "Hz"), "fix_u": ("fix noise", "m"), "outage": ("outage", "s")}
_VISIBLE = 2  # a source is drawn if it ends this many times above the integration's own error
_HEADLINE = {
    "worst error, uncompensated": ("uncompensated",),
    "worst error, compensated": ("compensated",),
    "accuracy holds, uncompensated": ("holds_uncompensated",),
    "accuracy holds, compensated": ("holds_compensated",),
}


def _time_within(time: Array, errors: Array, accuracy: float) -> float:
    """Give the time until 5 % of the trials have left the accuracy, or else the whole duration."""
    edge = np.maximum.accumulate(np.quantile(errors, 0.95, axis=0, method="median_unbiased"))
    # Errors grow with about the square of time, so interpolate their square root.
    return float(np.interp(np.sqrt(accuracy), np.sqrt(np.r_[0, edge]), np.r_[0, time]))


def budget_estimate(
    time: Array, errors: dict[str, Array], accuracy: float, imu: SimulatedImu
) -> Estimate:
    """Label each source's errors, shape (draws, 2, times): uncompensated, then compensated."""
    sources, worst = list(errors), np.array([error[:, :, -1] for error in errors.values()])
    draws = worst.shape[1]
    mean, u = worst.mean(axis=1), worst.std(axis=1, ddof=1) / np.sqrt(draws)
    holds = np.array(
        [[_time_within(time, e[:, kind], accuracy) for kind in (0, 1)] for e in errors.values()]
    )
    columns: dict = {"source": sources}
    derived = {}
    curves = {
        "source": Quantity(np.repeat(sources, len(time))),
        "time": Quantity(np.tile(time, len(sources)), "s"),
    }
    for at, kind in enumerate(_KINDS):
        columns[kind] = Quantity(mean[:, at], "m", u[:, at])
        columns[f"holds_{kind}"] = Quantity(holds[:, at], "s")
        derived[kind] = Quantity(
            mean[-1, at], "m", u[-1, at], None, "mean worst error, all sources"
        )
        derived[f"holds_{kind}"] = Quantity(holds[-1, at], "s", description="in 95 % of motions")
        curves[kind] = Quantity(np.ravel([e[:, at].mean(axis=0) for e in errors.values()]), "m")
    single = [at for at, source in enumerate(sources) if source not in ("accelerometer", "all")]
    largest = [sources[single[at]] for at in mean[single].argmax(axis=0)]
    lasts = [
        f"{seconds:.2g} s" if seconds < time[-1] else "the whole time" for seconds in holds[-1]
    ]
    verdict = (
        f"Over {time[-1]:g} s of simulated hand motion the worst error averages "
        f"{length(mean[-1, 0])} uncompensated (largest source: {largest[0]}) and "
        f"{length(mean[-1, 1])} compensated ({largest[1]}). An accuracy of {length(accuracy)} "
        f"holds for {lasts[0]} and {lasts[1]}."
    )
    if np.abs(imu.accelerometer.errors * sensor.mask("K2", "K3", "Koq")).max() < 1e-12:
        verdict += " The accelerometer is taken to be linear."
    estimate = Estimate(
        {},
        dof=draws - 1,
        derived=derived,
        diagnostics={
            "draws": draws,
            "white_noise": Quantity(imu.accelerometer.white, "m/s^2/Hz^0.5"),
        },
        tables={
            "sources": Table(columns, f"Mean worst error, and how long {length(accuracy)} holds"),
            "errors": Table(curves, "Mean error against time"),
        },
        plots=[_budget_plot(time, errors, at, accuracy) for at in (0, 1)],
        title="Error budget (simulated)",
        verdict=verdict,
    )
    return with_headline(estimate, _HEADLINE)


def _budget_plot(time: Array, errors: dict[str, Array], kind: int, accuracy: float) -> Plot:
    floor = errors["perfect"][:, kind].mean(axis=0)
    series = [
        Series(time, curve, source, "dashed" if source == "all" else "line")
        for source, error in errors.items()
        if source != "accelerometer"
        and (curve := error[:, kind].mean(axis=0))[-1] > _VISIBLE * floor[-1]
    ]
    return Plot(
        f"Position error, {_KINDS[kind]}",
        Axis("time", "s", log=True),
        Axis("mean error", "m", log=True),
        [*series, Series(time[[0, -1]], [accuracy] * 2, "accuracy", "dashed")],
        "Each source alone, and all together. A slope of 1.5 is noise, 2 a bias, and 3 a "
        "gyroscope's bias. Sources that leave no error are not drawn.",
    )


def sweeps_estimate(
    cases: list[tuple[str, FixScenario]], summaries: Array, base: FixScenario, white_noise: float
) -> Estimate:
    """Label each case's `error_summary`. A case comes with the name of what is swept in it."""
    worst, worst_u, rms, band, within = summaries.T
    swept = [name for name, _ in cases]
    settings = {
        name: Quantity([getattr(case, name) for _, case in cases], unit)
        for name, (_, unit) in _SWEPT.items()
    }
    results = {
        "worst": Quantity(worst, "m", worst_u),
        "rms": Quantity(rms, "m"),
        "widest_band": Quantity(band, "m"),
        "within_band": Quantity(within, "%"),
    }
    table = Table({"sweep": swept, **settings, **results}, "Error of the smoother")
    return Estimate(
        {},
        tables={"sweeps": table},
        plots=[_sweep_plot(table, name, *_SWEPT[name]) for name in dict.fromkeys(swept)],
        title="Position fusion (simulated)",
        headline={
            f"worst error, {label}": Quantity(1e3 * worst[at], "mm", 1e3 * worst_u[at])
            for label, at in (("best case", worst.argmin()), ("worst case", worst.argmax()))
        },
        verdict=f"With {white_noise:.2g} m/s²/√Hz of noise, the mean worst error on one axis runs "
        f"from {length(worst.min())} to {length(worst.max())}. Where they are not swept, fixes "
        f"come at {base.fix_rate_hz:g} Hz with {length(base.fix_u)} of noise.",
    )


def _sweep_plot(table: Table, name: str, label: str, unit: str) -> Plot:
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
