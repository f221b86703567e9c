"""Correcting recordings with a calibration."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="apply_calibration")
RECIPES = recipes_in(__name__, "apply")
