"""How far a turntable is from level."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="table_tilt")
RECIPES = recipes_in(__name__, "table-tilt")
