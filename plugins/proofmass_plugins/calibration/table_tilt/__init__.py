"""How far a turntable is from level."""

from proofmass_plugins.shipped import steps_in

STEPS = steps_in(__name__, steps="table_tilt")
