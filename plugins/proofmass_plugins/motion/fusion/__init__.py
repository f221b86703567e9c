"""Acceleration fused with position fixes: the recipe ``position-fusion``."""

from proofmass_plugins.shipped import steps_in

STEPS = steps_in(__name__, steps="position_fusion")
