"""Simulated sensors, experiments and raw files."""
