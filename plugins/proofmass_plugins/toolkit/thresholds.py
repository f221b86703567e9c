"""Thresholds that several estimators share."""

# Residuals that the stated uncertainties give less often than this exceed them.
EXCESS_CHANCE = 0.1
