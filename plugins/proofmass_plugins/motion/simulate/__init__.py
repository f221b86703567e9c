"""Simulated motions, and what perfect sensors would read on them."""
