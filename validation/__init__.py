"""Runs every estimator against every flaw of the simulated lab. See ``python -m validation -h``."""
