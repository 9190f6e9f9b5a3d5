"""The notebooks run, at reduced size and on mocks, and are committed with their outputs."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))
pytestmark = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def figures(notebook):
    return sum(
        "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    )


@pytest.mark.slow
def test_runs(path, tmp_path, monkeypatch):
    monkeypatch.setenv("LENSTRONOMY_GAUSS_REDUCED", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    committed = figures(notebook)
    NotebookClient(notebook, timeout=400, resources={"metadata": {"path": tmp_path}}).execute()
    assert figures(notebook) == committed > 0


def test_is_small_and_free_of_local_paths(path):
    assert path.stat().st_size < 1_500_000
    assert not re.search(r"[\s\"'(]/(home|root|tmp|work|Users)/", path.read_text())
