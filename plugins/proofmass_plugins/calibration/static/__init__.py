"""Calibration from static poses of known orientation."""

from proofmass import SensorModel
from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, poses="static_poses", estimator="one_step")
RECIPES = recipes_in(__name__, "one-step", "one-axis")
MODELS: list[SensorModel] = []
