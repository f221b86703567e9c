"""Calibration against a position sensor on a slide."""
