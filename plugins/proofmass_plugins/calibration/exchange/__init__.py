"""Saving, importing and exporting calibrations."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(
    __name__, steps="save_calibration import_calibration import_noise export_calibration"
)
RECIPES = recipes_in(__name__, "export")
