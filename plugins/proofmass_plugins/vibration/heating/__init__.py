"""Self-heating: the error that follows the power a sensor dissipates."""
