"""Saving, importing and exporting calibrations."""

from proofmass_plugins.shipped import steps_in

STEPS = steps_in(
    __name__,
    saving="save_calibration",
    importing="import_calibration",
    exporting="export_calibration",
)
