"""The burst test: a compensating polynomial from bursts of vibration against a reference."""
