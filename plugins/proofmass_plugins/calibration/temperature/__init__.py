"""An accelerometer's model against temperature, from several tumbles."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="read_tumbles temperature_model")
RECIPES = recipes_in(__name__, "temperature")
