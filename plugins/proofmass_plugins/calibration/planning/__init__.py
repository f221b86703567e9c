"""The uncertainty that an experiment will give, before it is done."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="plan_calibration")
RECIPES = recipes_in(__name__, "plan")
