"""What every inertial method needs."""
