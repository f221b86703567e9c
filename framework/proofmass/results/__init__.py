"""Stored results: their file, provenance, replay and comparison."""
