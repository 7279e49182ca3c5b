"""After Run All in a live kernel, any cell of a chapter can be run again, with the same result."""

import nbformat
import pytest
from nbclient import NotebookClient
from samples import ROOT

NOTEBOOKS = sorted([*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("book/*.ipynb")])


def marks(path):
    """One short chapter is in the default tests, and the first four are in those of the book."""
    if path.stem == "A_moments":
        return []
    return pytest.mark.book if path.match("0[1-4]*") else pytest.mark.family


def shown(cell):
    """Return a cell's pictures and words."""
    data = [output.get("data", {}) for output in cell.outputs]
    return [(part.get("image/png"), part.get("text/markdown")) for part in data if part]


@pytest.mark.parametrize("path", [pytest.param(p, id=p.stem, marks=marks(p)) for p in NOTEBOOKS])
def test_any_cell_runs_again(path, tmp_path):
    notebook = nbformat.read(path, 4)
    cells = notebook.cells
    parameters, set_up, *rest = (i for i, cell in enumerate(cells) if cell.cell_type == "code")
    cells[parameters].source = cells[parameters].source.replace('= "full"', '= "quick"')
    client = NotebookClient(notebook, resources={"metadata": {"path": tmp_path}})

    def run(i):
        cell = client.execute_cell(cells[i], i)
        assert not any("evalue" in output for output in cell.outputs), cell.source
        assert "from an earlier model" not in str(cell.outputs), cell.source
        return shown(cell)

    with client.setup_kernel():
        first = {i: run(i) for i in [parameters, set_up, *rest]}
        for i in reversed(rest):  # so that each meets what the later ones left behind
            again = run(i)
            if path.stem != "sweep_study":  # a second sweep finds its runs done
                assert again == first[i], cells[i].source
        for i in [set_up, *rest[-1:], parameters, set_up, *rest[-1:]]:
            run(i)
