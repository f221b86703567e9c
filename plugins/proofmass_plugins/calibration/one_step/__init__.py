"""Calibration from static poses of known orientation."""

from proofmass import SensorModel
from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, poses="static_poses", steps="one_step")
RECIPES = recipes_in(__name__, "one-step", "one-axis")
MODELS = [SensorModel("linear", "proofmass_plugins.toolkit.models.linear:corrector")]
