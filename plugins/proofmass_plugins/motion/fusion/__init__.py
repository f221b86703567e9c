"""Acceleration fused with sparse position fixes."""
