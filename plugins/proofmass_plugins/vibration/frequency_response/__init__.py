"""A sensor's magnitude and phase against frequency, by comparison with a reference."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="frequency_response")
RECIPES = recipes_in(__name__, "frequency-response")
