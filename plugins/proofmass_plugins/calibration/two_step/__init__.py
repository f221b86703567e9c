"""An ellipsoid, then the body axes from turns about each."""

from proofmass_plugins.shipped import steps_in

STEPS = steps_in(__name__, steps="two_step")
