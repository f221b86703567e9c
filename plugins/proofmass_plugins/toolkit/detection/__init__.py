"""Finding rests, plateaus, bursts and faults in samples."""
