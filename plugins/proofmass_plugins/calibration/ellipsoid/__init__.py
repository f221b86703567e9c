"""Calibration from static poses of unknown orientation."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, poses="free_poses", steps="ellipsoid")
RECIPES = recipes_in(__name__, "ellipsoid")
