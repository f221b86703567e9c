"""Using a calibration: apply, export, import, limits and planning."""

from proofmass import SensorModel
from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__)
RECIPES = recipes_in(__name__)
MODELS: list[SensorModel] = []
