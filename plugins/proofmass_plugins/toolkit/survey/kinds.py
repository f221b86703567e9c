"""What a surveyed sensor or reference may measure."""

ACCELEROMETER, GYROSCOPE, MAGNETOMETER = "accelerometer", "gyroscope", "magnetometer"
POSITION, VELOCITY = "position", "velocity"
REFERENCE = "reference"  # of straight motion: an acceleration, or in no known unit
ANGLE, SPEED = "angle", "speed"  # of a table or a stage
TEMPERATURE = "temperature"
UNKNOWN = "unknown"
