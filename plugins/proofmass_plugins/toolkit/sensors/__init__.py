"""Which channels are which sensor, and loading them in one unit."""
