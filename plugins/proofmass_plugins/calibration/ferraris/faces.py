"""The ``ferraris_accelerometer`` step."""

from dataclasses import replace

from proofmass import Context, Draws, Estimate, NonNegative, Table, step
from proofmass_plugins.calibration.one_step.steps import one_step
from proofmass_plugins.toolkit.models.linear import session_range


@step(version=1)
def ferraris_accelerometer(
    poses: Table, ctx: Context, *, tilt_deg: NonNegative | None = None, draws: Draws = 100_000
) -> Estimate:
    """Fit `physical = A (raw - offset)` to the six faces, as a weighted `one_step` does.

    Parameters
    ----------
    tilt_deg
        The rig's tolerance: 95 % of faces are within this angle of level, about each horizontal
        axis. Without it the residuals stand in for it.
    draws
        Monte Carlo draws. With 0 the linearised covariance is used alone.
    """
    found: Estimate = one_step(poses, ctx, tilt_deg=tilt_deg, weighted=True, draws=draws)
    faces = found.settings["range"]
    seen = session_range(faces, poses.metadata.get("extremes", faces))
    return replace(
        found,
        title="Accelerometer calibration from six faces",
        settings={**found.settings, "range": seen.tolist()},
    )
