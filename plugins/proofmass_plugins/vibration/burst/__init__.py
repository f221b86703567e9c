"""Nonlinearity and vibration rectification from bursts on a shaker."""

from proofmass import SensorModel
from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="burst_fit burst_kalman")
RECIPES = recipes_in(__name__, "burst", "burst-kalman")
MODELS = [SensorModel("polynomial", "proofmass_plugins.vibration.polynomial:corrector")]
