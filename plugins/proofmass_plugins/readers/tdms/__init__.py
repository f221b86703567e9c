"""NI TDMS files."""
