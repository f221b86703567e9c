"""Using a calibration: apply, export, import, limits and planning."""

from proofmass import SensorModel
from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(
    __name__,
    applying="apply_calibration",
    importing="import_calibration",
    exporting="export_calibration",
    limits="check_limits",
    planning="plan_calibration",
)
RECIPES = recipes_in(__name__, "apply", "export", "plan")
MODELS: list[SensorModel] = []
