import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from proofmass import Axis, Dataset, Estimate, Plot, Quantity, Recording, Series, Table, UsageError

RECORDING = Recording.from_arrays({f"c{n}": np.zeros(5000) for n in range(50)}, "V", rate=10)


def test_every_value_has_a_short_repr_a_display_and_a_frame(result):
    calibration = result["calibration"]
    values = [result, calibration, calibration["A"], result["poses"], calibration.plots[1]]
    for value in [*values, RECORDING, Dataset([RECORDING] * 2)]:
        assert repr(value).startswith(f"<{type(value).__name__} ") and len(repr(value)) < 300
        assert "<table" in value._repr_html_() or "<svg" in value._repr_html_()
        assert len(value.to_pandas()) >= 6
    assert repr(Quantity(1.23456, "V", 0.012)) == "<Quantity 1.235 ± 0.012 V>"


def test_frames_hold_the_numbers_with_their_units():
    estimate = Estimate({"k": Quantity([1, 2], "V", labels=["x", "y"])}, np.diag([0.01, 0.04]))
    row = estimate.to_pandas().loc["k[y]"]
    assert (row["value"], row["u"], row["unit"]) == (2, 0.2, "V")
    assert row["high95"] == pytest.approx(2.392, abs=1e-3)
    frame = Table({"x": Quantity([1, 2], "m", [0.1, 0.2]), "tag": ["a", "b"]}).to_pandas()
    assert frame.to_dict("list") == {"x": [1, 2], "x_u": [0.1, 0.2], "tag": ["a", "b"]}
    assert frame.attrs["units"] == {"x": "m", "x_u": "m"}
    assert RECORDING.to_pandas().index[10] == 1


def test_a_users_text_stays_text():
    text = "<script>x</script>"
    plot = Plot(text, Axis(text), Axis("y"), [Series([0, 1], [0, 1], text)], text)
    for value in (Table({text: [text]}, text), Estimate({}, title=text, verdict=text), plot):
        assert "<script" not in value._repr_html_() and "&lt;script" in value._repr_html_()


def test_a_plot_is_drawn_on_the_callers_axes():
    axes = Figure().add_subplot()
    plot = Plot("a $ b $", Axis("time", "s"), Axis("y", log=True), [Series([0, 1], [3, 4], "one")])
    assert plot.draw(axes) is axes
    assert (axes.get_xlabel(), axes.get_yscale()) == ("time (s)", "log")
    assert axes.lines[0].get_ydata().tolist() == [3, 4]
    with pytest.raises(UsageError, match="three dimensions"):
        Plot("", Axis("x"), Axis("y"), [Series([0], [0], kind="path", z=[0])]).draw(axes)


def test_pandas_is_optional():
    program = """
import sys
class Absent:
    def find_spec(self, name, *_):
        if name == "pandas":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent())
import numpy, proofmass
recording = proofmass.read({"az (g)": numpy.arange(30.0) % 7}, rate=10)
print(recording)
recording.to_pandas()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "10 Hz: az (g)" in done.stdout and "pip install pandas" in done.stderr


@pytest.mark.slow
def test_the_example_notebook_runs(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(Path(__file__).parents[3] / "examples" / "notebook.ipynb", 4)
    NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.get("data", {}) for output in outputs]
    assert any("sensitivity" in data.get("text/html", "") for data in shown)
    assert any("image/png" in data for data in shown)
    assert (tmp_path / "notebook-result" / "report.html").is_file()
