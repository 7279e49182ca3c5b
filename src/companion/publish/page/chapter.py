"""The one object through which a notebook writes its page."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, MutableMapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from inspect import cleandoc
from typing import TYPE_CHECKING, Any, TypeVar

from companion.errors import AccuracyError, InputError, UnsupportedError, quote
from companion.publish.page.markup import text
from companion.publish.page.notices import collect_warnings
from companion.publish.page.parameters import validate
from companion.publish.page.pictures import show_sliders, show_still
from companion.publish.page.records import is_live, live_downloads, show, show_note
from companion.publish.page.tables import Format, table_files, table_record

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

T = TypeVar("T")
_CAUSE_LENGTH = 26  # Refusals that begin alike, but for their numbers, have one cause.


class Chapter:
    """A page that reads the same in the book, in JupyterLab and under papermill.

    Parameters
    ----------
    name : str
        The notebook's name, for messages.
    namespace : dict
        The notebook's ``globals()``. Its parameters are checked and converted in place.

    Notes
    -----
    papermill cannot read a line of the ``parameters`` cell that has ``|`` in its annotation or
    ``=`` in its comment. Write ``model: str = "kuramoto"`` and ``steps: list[int] = None``.
    """

    def __init__(self, name: str, namespace: MutableMapping[str, Any]) -> None:
        from IPython import get_ipython

        validate(name, namespace)
        self.name, self._causes = name, dict[str, str]()
        self.profile: str = namespace["profile"]
        if shell := get_ipython():
            collect_warnings(shell)

    def pick(self, quick: T, full: T) -> T:
        """Return the value for this run's profile."""
        return quick if self.profile == "quick" else full

    def say(self, markdown: str) -> None:
        """Show computed prose. Pass a user's strings through `text` first."""
        markdown = cleandoc(markdown)
        show({"kind": "prose", "markdown": markdown}, markdown)

    def note(self, markdown: str) -> None:
        """Show computed prose in a call-out box."""
        show_note(cleandoc(markdown))

    def table(
        self,
        df: "pd.DataFrame",
        name: str,
        caption: str,
        headers: Mapping[Any, str] | None = None,
        formats: Mapping[Any, Format] | None = None,
        main: bool = False,
        markdown: Collection[Any] = (),
    ) -> None:
        """Show a table, with CSV and LaTeX downloads, and keep its values in the notebook.

        Parameters
        ----------
        df : DataFrame
            The table. An index of labels is shown too.
        name, caption : str
            The stem of the downloads, and the caption in Markdown.
        headers, formats : dict, optional
            By column, a heading in Markdown, and a format such as ``".2f"`` or a function.
        main : bool
            Whether this is the table that a sweep collects.
        markdown : collection
            The columns whose cells are trusted Markdown. All other text is escaped.
        """
        trusted = [markdown] if isinstance(markdown, str) else markdown
        record = table_record(df, name, caption, headers or {}, formats or {}, main, trusted)
        show(record, f"{record['markdown']}\n\n{caption}{live_downloads(table_files(record))}")

    def figure(self, fig: "Figure", name: str, caption: str, alt: str) -> None:
        """Show a figure with its caption, its alternative text and a PDF download."""
        show_still(fig, name, caption, alt)

    def explorer(
        self,
        draw: Callable[..., "Figure"],
        name: str,
        caption: str,
        alt: str,
        **sliders: tuple[Sequence[Any], Any],
    ) -> None:
        """Show ``draw(**values)`` under sliders in JupyterLab, and as a still elsewhere.

        Each slider is ``(values, initial_value)``.
        """
        for label, (values, initial) in sliders.items():
            if initial not in values:
                raise InputError(f"Slider {label} has no value {quote(initial)} to start at.")
        if is_live() and find_spec("ipywidgets"):
            show_sliders(draw, caption, alt, sliders)
        else:
            initials = {label: initial for label, (_, initial) in sliders.items()}
            show_still(draw(**initials), name, caption, alt)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Report on the page, and carry on, if the body cannot be computed for this model.

        A built page has one such box, at the first omission, which gives each cause once.
        """
        try:
            yield
        except (AccuracyError, UnsupportedError) as error:
            if is_live():
                self._causes.clear()
            again = bool(self._causes)
            self._causes.setdefault(re.sub(r"\d+", "", str(error))[:_CAUSE_LENGTH], text(error))
            first, *others = self._causes.values()
            words = f"Not computed for this model: {first}"
            if others:
                words += "\n\nFurther down this page:\n\n" + "\n".join(f"- {c}" for c in others)
            place = {} if is_live() else {"display_id": "left-out", "update": again}
            show_note(words, "Left out", "attention", **place)
