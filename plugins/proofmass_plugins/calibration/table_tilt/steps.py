"""The ``table_tilt`` step: how far a turntable is from level, from rests around one turn."""

import numpy as np

from proofmass import (
    Context,
    DataError,
    Dataset,
    Estimate,
    Positive,
    step,
    units,
)
from proofmass_plugins.calibration.table_tilt import rests
from proofmass_plugins.calibration.table_tilt.fit import fit_tilt
from proofmass_plugins.calibration.table_tilt.report import estimate_of
from proofmass_plugins.calibration.turntable import runs, sections, settings
from proofmass_plugins.calibration.turntable.mountings import Written, parse_mounting
from proofmass_plugins.calibration.turntable.speed import with_reference
from proofmass_plugins.calibration.turntable.traces import run_plots
from proofmass_plugins.calibration.unused_settings import warn_of_site
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.models.calibrated import calibrated
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.channels import REFERENCE, holding
from proofmass_plugins.toolkit.sensors.checks import note_unused
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.uncertainty.verdicts import warn_of_drift

_LEAST_UP_G = 0.9  # a smaller reading along "up" means a wrong mounting or calibration


@step(version=2)
def table_tilt(
    data: Dataset,
    ctx: Context,
    calibration: Estimate | None = None,
    *,
    mounting: Written = "+x in +z up",
    angles_deg: list[float] | None = None,
    counts_per_rev: Positive | None = None,
    clockwise: bool = False,
    site: Site,
    stretches: Stretches,
) -> Estimate:
    """Estimate a turntable's own tilt from an accelerometer at rest at several table angles.

    The sensor's offset and the error of its mounting turn with the table, so they drop out.
    Its drift is allowed for. Raw readings need the `calibration` input; a rough one will do.

    Parameters
    ----------
    mounting
        How the sensor sits on the table, as for `turntable_plateaus`.
    angles_deg
        The table's angle for each file, row or rest in order, instead of a `reference` channel.
        The labels of stated sections may give it instead.
    counts_per_rev
        The encoder's counts in one revolution, after quadrature decoding.
    clockwise
        Whether the angle grows clockwise, seen from above.
    """
    warn_of_site(site, ctx)
    settings.warn_of_channels(data, False, "angles_deg" if angles_deg else None, ctx)
    data = with_reference(data, False)
    if calibration:
        holders = holding(data)
        data = Dataset(
            calibrated(r, calibration, ctx, uncertainty=False) if r in holders else r for r in data
        )
    sensor, sign = runs.sensor_on_table(data, False), -1.0 if clockwise else 1.0
    if len(sensor.names) != 3 or not units.compatible(sensor.unit, "m/s^2"):
        raise DataError(
            f"the tilt needs three channels of acceleration, not {len(sensor.names)} in "
            f"{sensor.unit or 'no stated unit'}",
            "state their `unit`, or give a calibration with --set calibration=FILE",
        )
    one_g = float(units.convert(site.local_gravity, "m/s^2", sensor.unit or ""))
    all_runs = list(runs.split_runs(sensor, None, ctx, one_g))
    references = [channel for recording in data for channel in with_role(recording, REFERENCE)]
    measured = not angles_deg and (bool(references) or not sections.are_stated(sensor, stretches))
    note_unused(data, [*(c for own in sensor.channels for c in own), *references], ctx)
    if counts_per_rev:
        settings.warn_of_counts(data, measured, ctx)
    if measured:
        found = rests.at_measured_angles(all_runs, sensor, data, counts_per_rev, stretches, ctx)
    else:
        found = rests.at_stated_angles(all_runs, sensor, angles_deg, stretches, ctx)
    rests.require_angles(found, all_runs, sensor)
    if all(run.rate for run in all_runs):
        ctx.show(run_plots(all_runs, sensor)[-1])
    runs.warn_of_spikes(all_runs, ctx)
    frame = parse_mounting(mounting, None, False).frame
    on_table = np.array([rest.means.reading for rest in found]) @ frame / one_g
    if on_table[:, 2].mean() < _LEAST_UP_G:
        raise DataError(
            f"the axis that the mounting has up reads {on_table[:, 2].mean():.2f} g, not 1 g",
            f"say how the sensor sits with {ctx.setting('mounting')}, such as `+x in +z up`",
        )
    history = runs.history_of([(rest.run, rest.means) for rest in found], sensor)
    fit = fit_tilt(found, history, frame.T[:2] / one_g, sign)
    warn_of_drift(fit.test, sensor.unit, ctx)
    return estimate_of(fit, [rest.section for rest in found], ctx)
