"""A signal against its reference."""

from proofmass_plugins.shipped import steps_in

STEPS = steps_in(__name__, steps="compare")
