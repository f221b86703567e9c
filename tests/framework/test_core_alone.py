import subprocess
import sys

# Makes the built-in plugins unimportable, as if their folder had been deleted.
WITHOUT = (
    "import sys; sys.modules['proofmass_plugins'] = None; from proofmass.cli import main; main()"
)
PLUGIN = '''
from proofmass import Estimate, Quantity, step

@step(version=1)
def answer() -> Estimate:
    """Give a number."""
    return Estimate({"x": Quantity(42.0, "V")}, [[0.25]])
'''


def test_without_its_plugins_the_core_is_a_working_empty_framework(tmp_path):
    def call(*words):
        command = [sys.executable, "-c", WITHOUT, *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)

    assert call("recipes").stdout == ""
    (tmp_path / "mine.py").write_text(PLUGIN)
    (tmp_path / "r.yaml").write_text("recipe: 1\nsteps: [{use: answer}]")
    assert "42.00  0.50" in call("run", "r.yaml", "--plugin", "mine.py").stdout
