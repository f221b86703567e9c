"""The ``save_calibration`` step."""

from proofmass import Context, Estimate, step
from proofmass_plugins.toolkit.models.calibration_file import write_calibration


@step(version=1)
def save_calibration(
    calibration: Estimate, ctx: Context, *, name: str = "calibration.json"
) -> None:
    """Write an estimate, with its covariance, to a JSON file that `apply` and others take.

    The file records the dataset's `serial` and `date`. Without a date it takes the start time
    of the last data file that states one.

    Parameters
    ----------
    name
        The file's name in the output folder.
    """
    run = ctx.result()
    origin = {"recipe": run.recipe, **ctx.about, "inputs": run.provenance["inputs"]}
    starts = [f["start"] for f in origin["inputs"] if f["role"] == "data" and "start" in f]
    if starts:
        origin.setdefault("date", starts[-1])
    write_calibration(calibration, ctx.output(name), origin)
