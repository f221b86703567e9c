"""The vibration rectification error of a known nonlinearity."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="predict_vre")
RECIPES = recipes_in(__name__, "vre")
