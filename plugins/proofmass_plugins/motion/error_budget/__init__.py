"""The position error that each sensor error causes."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="error_budget fusion_sweeps")
RECIPES = recipes_in(__name__, "error-budget")
