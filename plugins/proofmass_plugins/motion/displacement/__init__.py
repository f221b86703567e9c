"""Displacement from acceleration alone."""
