"""Conformity with a datasheet's limits."""

from proofmass_plugins.shipped import steps_in

STEPS = steps_in(__name__, steps="check_limits")
