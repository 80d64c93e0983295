import nbformat
import pytest
from nbclient import NotebookClient


@pytest.mark.slow
def test_the_analyst_notebook_runs(root, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that charts are shown as in Jupyter
    monkeypatch.setenv("PYTHONPATH", str(root))  # the kernel tests this checkout, installed or not
    notebook = nbformat.read(root / "pipelines/analyst.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": root / "pipelines"}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.data for output in outputs if "data" in output]
    assert sum("image/png" in data for data in shown) == 5
    assert "8.513" in shown[0]["text/plain"]
    assert any("Factor matrix" in data.get("text/html", "") for data in shown)
    assert "96.0" in shown[-1]["text/plain"]
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]
