"""Filtering and resampling recordings, block by block."""
