"""A reader runs cells out of order, and edits the model on the way."""

import json

import nbclient
import nbformat
from samples import ROOT, code

CHAPTER = json.loads((ROOT / "notebooks/own_equation.ipynb").read_bytes())
PARAMETERS = "".join(CHAPTER["cells"][1]["source"]).replace('"kuramoto"', '"mine.yml"')
SET_UP = """
    from companion.publish import Chapter

    page = Chapter("mine", globals())
    model = page.load()
    steps = steps or [int(model.horizon)]
"""
SHOW = "print(model.horizon, steps, end='')"


def edit(horizon):
    return f"open('mine.yml', 'w').write('{{x0: 0, drift: 0, sigma: 1, horizon: {horizon}}}');"


# Each cell, and what it must show.
STORY = [
    (edit(1), ""),
    (PARAMETERS, ""),
    ("page.say('too early')", "needs the chapter's set-up"),
    (SET_UP, ""),
    (SHOW, "1.0 [1]"),
    ("old = model.horizon", ""),
    (edit(2), ""),
    (SHOW, "mine.yml has changed"),
    ("print(6 * 7)", "42"),
    (SET_UP, ""),
    (SHOW, "2.0 [2]"),
    ("print(old + model.horizon)", "uses old, from an earlier model"),
    ("old = model.horizon", ""),
    ("print(old, end='')", "2.0"),
    ("for horizon in (7, 8):\n    pass", ""),  # neither of these sets a parameter
    ("x0, steps, count = 'a', 'b', 'c'", ""),
    ("note: int = 'no parameter'", ""),
    (SHOW, "2.0 b"),
    (SET_UP, ""),
    (SHOW, "2.0 [2]"),
    ("steps = [5]", ""),
    (SHOW, "2.0 [5]"),
    ("horizon = 4", ""),
    (SHOW, "parameters have been set since"),
    (SET_UP, ""),
    (SHOW, "4.0 [5]"),
    ("horizon = None", ""),
    (SET_UP, ""),
    (SHOW, "2.0 [5]"),
    (PARAMETERS.replace("horizon: float = None", "horizon: float = 3"), ""),
    (SHOW, "parameters have been set since"),
    (SET_UP, ""),
    (SHOW, "3.0 [3]"),
    (edit("oops"), ""),
    (PARAMETERS, ""),
    (SET_UP, "horizon"),
    (SHOW, "set-up cell failed"),
]


def run(cells, folder):
    """Return what each cell shows, in one kernel."""
    notebook = nbformat.v4.new_notebook(cells=[code(source) for source in cells])
    resources = {"metadata": {"path": folder}}
    nbclient.NotebookClient(notebook, allow_errors=True, resources=resources).execute()
    return [cell["outputs"] for cell in notebook["cells"]]


def words(outputs):
    return "".join(o.get("text") or o.get("evalue") or o["data"]["text/plain"] for o in outputs)


def test_no_cell_mixes_two_models(tmp_path):
    shown = run([source for source, _ in STORY], tmp_path)
    for (source, expected), outputs in zip(STORY, shown, strict=True):
        found = words(outputs)
        assert expected in found if expected else found == "", source
        assert ("earlier model" in found) == ("earlier model" in expected), source
    (refusal,) = shown[-1]
    assert refusal["traceback"] == [refusal["evalue"]], (
        "IPython ignores _render_traceback_: see _stop in page/session.py"
    )


def test_importing_the_package_leaves_a_session_alone(tmp_path):
    watchers = "print(get_ipython().ast_transformers, end='')"
    shown = run(["import companion.publish", watchers, PARAMETERS, watchers], tmp_path)
    assert words(shown[1]) == "[]" and "Session" in words(shown[3])
