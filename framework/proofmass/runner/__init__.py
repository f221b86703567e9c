"""Running a recipe on one dataset or on many, and publishing the outputs."""
