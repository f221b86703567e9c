"""The ``turntable_fit`` step."""

from proofmass import Context, Estimate, Table, step
from proofmass_plugins.calibration.turntable import checks
from proofmass_plugins.calibration.turntable.fit import FittedPlateaus, fit_rows, without_delay
from proofmass_plugins.calibration.turntable.report import estimate_of, response_plot
from proofmass_plugins.calibration.turntable.rows import rows_of
from proofmass_plugins.toolkit.ignored import warn_ignored


@step(version=2)
def turntable_fit(plateaus: Table, ctx: Context, *, weighted: bool = False) -> Estimate:
    """Fit `physical = A (raw - offset)` to a turntable's plateaus, in one to three axes.

    What the mountings do not determine is left out, and the mounting to add is named.

    Parameters
    ----------
    weighted
        Weight each sample equally, rather than each plateau, so that long plateaus weigh more.
    """
    if weighted and "rig" in plateaus.metadata and "start" not in plateaus:
        warn_ignored("weighted", "a table of means does not say how long each plateau was", ctx)
    return estimate_of(fit_plateaus(plateaus, weighted), ctx)


def fit_plateaus(table: Table, weighted: bool) -> FittedPlateaus:
    """Fit the plateaus by least squares, or refuse them."""
    rows = rows_of(table, weighted)
    fit = fit_rows(rows)
    checks.require_plausible_fit(rows, fit, table.metadata["channels"], [response_plot(table)])
    rows, delay, delay_u = without_delay(rows, fit)
    return FittedPlateaus(table, rows, fit_rows(rows) if delay else fit, delay, delay_u)
