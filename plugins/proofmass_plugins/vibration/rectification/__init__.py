"""What a known nonlinearity makes of a sine or of a recorded vibration."""
