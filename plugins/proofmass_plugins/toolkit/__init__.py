"""What every inertial method needs. It holds no steps.

The names below are stable within plugin API 1. The modules behind them may change in any release.
"""

from proofmass_plugins.toolkit.budget import with_budget
from proofmass_plugins.toolkit.detection.rests import find_rests
from proofmass_plugins.toolkit.gravity import EARTH_RATE, local_gravity
from proofmass_plugins.toolkit.models.linear import linear_calibration, model_settings
from proofmass_plugins.toolkit.sensors.channels import find_channels
from proofmass_plugins.toolkit.sensors.loading import SensorData, find_sensor
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.lab import FlawedLab

__all__ = [
    "EARTH_RATE",
    "FlawedLab",
    "SensorData",
    "find_channels",
    "find_rests",
    "find_sensor",
    "linear_calibration",
    "local_gravity",
    "model_settings",
    "with_budget",
    "write_raw",
]
