"""What a chapter shows, kept as data in the outputs of its notebook.

A chapter writes no file. Each output carries a record under `MIME`, from which the book makes
its pages and downloads and a sweep its rows. So parallel runs have nothing to collide on.
"""

import json
from base64 import b64encode
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from companion.publish.page.markup import for_jupyter

if TYPE_CHECKING:
    import pandas as pd

MIME = "application/vnd.companion+json"

Record = dict[str, Any]


def show(record: Record, markdown: str, **place: Any) -> None:
    """Display Markdown in the running notebook, with its record attached.

    ``place`` may hold IPython's ``display_id`` and ``update``.
    """
    from IPython.display import display

    bundle = {MIME: record, "text/markdown": for_jupyter(markdown), "text/plain": markdown}
    display(bundle, raw=True, **place)


def show_note(markdown: str, title: str = "Note", style: str = "note", **place: Any) -> None:
    """Display a call-out box."""
    quoted = "\n".join("> " + line for line in f"**{title}.** {markdown}".splitlines())
    show({"kind": "note", "title": title, "style": style, "markdown": markdown}, quoted, **place)


def is_live() -> bool:
    """Tell a reader's session from a batch run: only a reader can answer a prompt."""
    from IPython import get_ipython

    kernel = getattr(get_ipython(), "kernel", None)
    return kernel is not None and bool(kernel.get_parent().get("content", {}).get("allow_stdin"))


def live_downloads(files: Mapping[str, bytes]) -> str:
    """Return links that hold the files themselves, in a reader's session only."""
    if not is_live():
        return ""
    return "".join(
        f' <a download="{name}" href="data:application/octet-stream;base64,'
        f'{b64encode(content).decode()}">{name}</a>'
        for name, content in files.items()
    )


def records(notebook: Mapping[str, Any], kind: str) -> Iterator[Record]:
    """Yield the records of one kind from an executed notebook, in order."""
    for cell in notebook["cells"]:
        for output in cell.get("outputs", ()):
            record = output.get("data", {}).get(MIME)
            if record and record["kind"] == kind:
                yield record


def read_tables(path: str | Path) -> "dict[str, pd.DataFrame]":
    """Return the tables of an executed notebook by name, at full precision."""
    import pandas as pd

    notebook = json.loads(Path(path).read_bytes())
    return {
        table["name"]: pd.DataFrame(table["rows"], columns=table["columns"])
        for table in records(notebook, "table")
    }
