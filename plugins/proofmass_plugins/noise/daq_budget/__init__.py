"""The error budget of a data-acquisition chain."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="daq_budget")
RECIPES = recipes_in(__name__, "daq-budget")
