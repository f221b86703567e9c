"""Calibration on a turntable."""

from proofmass import SensorModel
from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__)
RECIPES = recipes_in(__name__)
MODELS: list[SensorModel] = []
