"""Strapdown navigation: attitude, velocity and position from a gyroscope and an accelerometer."""
