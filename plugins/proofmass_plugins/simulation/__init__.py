"""Simulated sensors, and the raw files that their rigs would write."""
