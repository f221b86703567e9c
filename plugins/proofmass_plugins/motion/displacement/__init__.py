"""Displacement by double integration."""

from proofmass_plugins.shipped import steps_in

STEPS = steps_in(__name__, steps="displacement")
