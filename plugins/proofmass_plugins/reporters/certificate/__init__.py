"""A calibration certificate, with what ISO/IEC 17025, section 7.8, asks one to state."""
