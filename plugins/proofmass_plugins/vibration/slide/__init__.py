"""Calibration against a position sensor on a slide."""

from proofmass import SensorModel
from proofmass_plugins.shipped import steps_in

STEPS = steps_in(__name__, steps="slide_fit", series="slide_runs", alignment="slide_alignment")
MODELS = [SensorModel("response", f"{__name__}.steps:corrector")]
