"""The IEEE 1293 model of an accelerometer from a tumble test."""

from proofmass import SensorModel
from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, poses="tumble_poses", steps="tumble")
RECIPES = recipes_in(__name__, "tumble")
MODELS = [SensorModel("ieee1293", "proofmass_plugins.toolkit.models.ieee1293:corrector")]
