"""From stated uncertainties and residuals to intervals and verdicts."""
