"""What each sensor error costs a trajectory."""

from proofmass_plugins.shipped import steps_in

STEPS = steps_in(__name__, steps="error_budget", sweeps="fusion_sweeps")
