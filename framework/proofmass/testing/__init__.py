"""Help for testing steps, readers, recipes and estimators.

Wherever ``plugins`` are taken, each is a one-file plugin's path or an imported module, so that a
package can be tested before it is installed.
"""

from proofmass.testing.coverage import Coverage, check_coverage
from proofmass.testing.readers import check_reader
from proofmass.testing.running import Outcome, run_demo, run_recipe, run_step

__all__ = [
    "Coverage",
    "Outcome",
    "check_coverage",
    "check_reader",
    "run_demo",
    "run_recipe",
    "run_step",
]
