"""The task that a Dask worker runs. All it needs comes in its arguments, and goes in its result."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from distributed import get_worker

from companion.publish.page.markup import to_plain
from companion.publish.page.parameters import model_changes
from companion.publish.page.records import records
from companion.publish.run.provenance import code_digest, environment
from companion.publish.run.runner import Outcome, run_notebook


def attempt_run(
    source: str, parameters: Mapping[str, Any], timeout: float, expected: Mapping[str, str]
) -> Outcome:
    """Run the notebook once, if this installation is the one that the manifest records."""
    code_digest.cache_clear()  # a checkout can be edited while its workers live
    if differ := [name for name, value in environment().items() if expected.get(name) != value]:
        cause = f"The worker's installation differs from the sweep's in: {', '.join(differ)}."
        return Outcome(None, 0, f"{cause} Install the same version on both, and run again.")
    outcome = run_notebook(source, parameters, timeout, _cancellation())
    if outcome.certain and str(outcome.cause).startswith("Timed out"):
        return replace(outcome, cause=f"{outcome.cause} {_why_slow(parameters)}")
    if not outcome.cause and (defect := _defect(json.loads(str(outcome.notebook)))):
        return replace(outcome, cause=defect, certain=True)
    return outcome


def _why_slow(parameters: Mapping[str, Any]) -> str:
    """Explain a run that was still computing. The solvers are slowest where the noise vanishes."""
    # Imported here, since a worker's first run would otherwise wait a second for them.
    from companion.models import check_assumptions
    from companion.models.loading import SETTINGS, load_model

    advice = "It was still computing: raise 'timeout', or ask for less."
    if "model" in parameters:
        model = load_model(parameters["model"], model_changes(parameters, SETTINGS))
        failed = check_assumptions(model).query("assumption == '2.3' and not holds")
        for witness in failed["witness"][:1]:
            return f"The covariance reaches 0, against Assumption 2.3: {witness}. {advice}"
    return advice


def _cancellation() -> Callable[[], bool]:
    """Return a test of whether the client has given up the running task.

    Dask cannot stop a task that has started, and tells of this only in the worker's private state.
    """
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return lambda: task.state == "cancelled"


def _defect(notebook: Mapping[str, Any]) -> str | None:
    """Say why a notebook that ran to its end has no result for the sweep, if it has none."""
    reason = ""
    for note in records(notebook, "note"):
        words = to_plain(note["markdown"])
        if note.get("stand_in") == "main":
            return f"{words} Choose another model."
        if words.startswith("Not computed"):
            reason = reason or f" {words}"
    if _promises_table(notebook) and main_table(notebook) is None:
        return f"The main table is missing.{reason}"
    return None


def main_table(notebook: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return the table marked as main; in a notebook that marks none, the first."""
    tables = records(notebook, "table")
    marked = _promises_table(notebook)
    return next((table for table in tables if table["main"] or not marked), None)


def headline(notebook: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
    """Return a run's headline values, the marks of those that are words, and their glossary.

    A notebook that declares none is summed up by the numbers in its main table's last row.
    """
    if declared := list(records(notebook, "headline")):
        return tuple(
            {key: value for record in declared for key, value in dict(record[part]).items()}
            for part in ("values", "marks", "glossary")
        )
    if not (table := main_table(notebook)) or not table["rows"]:
        return {}, {}, {}
    last = dict(zip(table["columns"], table["rows"][-1], strict=True))
    values = {name: value for name, value in last.items() if not isinstance(value, str | bool)}
    at = table["columns"][:1] if len(table["rows"]) > 1 else []  # the first column labels the rows
    meaning = "From the last row of the main table."
    glossary = {name: {"meaning": meaning, "at": at, "plot": name not in at} for name in values}
    return values, {}, glossary


def _promises_table(notebook: Mapping[str, Any]) -> bool:
    code = (cell for cell in notebook["cells"] if cell["cell_type"] == "code")
    return any("main=True" in "".join(cell["source"]) for cell in code)
