"""For programs and notebooks: reading, loading, applying, and showing values."""
