"""Sensor models: making, storing and applying a calibration."""
