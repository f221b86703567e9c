"""Simulated motions, and what sensors record of them."""
