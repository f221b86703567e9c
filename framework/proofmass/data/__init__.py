"""The values that flow between steps."""
