"""A Matplotlib figure as a still with a PDF, or as a live picture under sliders."""

import asyncio
import html
import io
import warnings
from base64 import b64encode
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from companion.errors import AccuracyError, AccuracyWarning, InputError
from companion.publish.page.markup import one_line, slug
from companion.publish.page.records import MIME, live_downloads, show

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Sliders = Mapping[str, tuple[Sequence[Any], Any]]

_SCREEN_DPI = 100
_STILL_DPI = 180
_IDLE_SECONDS = 0.05


def render(figure: "Figure", form: str, dpi: int) -> bytes:
    """Save on white, and with no date, so that the same figure gives the same bytes."""
    file = io.BytesIO()
    figure.savefig(
        file,
        format=form,
        dpi=dpi,
        facecolor="white",
        bbox_inches=None if figure.get_layout_engine() else "tight",
        metadata={"CreationDate": None} if form == "pdf" else None,
    )
    return file.getvalue()


def show_still(figure: "Figure", name: str, caption: str, alt: str) -> None:
    """Display a figure and its caption, and keep its PDF in the record."""
    from IPython.display import display

    png = render(figure, "png", _STILL_DPI)
    if engine := figure.get_layout_engine():
        figure.set_layout_engine("none")  # the PDF reuses the layout, which is half the cost
    pdf = render(figure, "pdf", _STILL_DPI)
    if engine:
        figure.set_layout_engine(engine)
    record = {
        "kind": "figure",
        "name": slug(name),
        "caption": caption,
        "alt": one_line(alt),
        "width": round(figure.get_figwidth() * _SCREEN_DPI),
        "pdf": b64encode(pdf).decode(),
    }
    bundle = {MIME: record, "image/png": b64encode(png).decode(), "text/plain": record["alt"]}
    display(bundle, raw=True, metadata={"image/png": {"width": record["width"]}})
    show({"kind": "caption"}, caption + live_downloads({f"{record['name']}.pdf": pdf}))


def show_sliders(draw: Callable[..., "Figure"], caption: str, alt: str, sliders: Sliders) -> None:
    """Display a picture that follows its sliders.

    Frames are kept, and those one notch away are drawn while the kernel is idle.
    """
    import ipywidgets
    from IPython.display import display

    controls = [
        ipywidgets.SelectionSlider(
            options=[(f"{v:g}" if isinstance(v, float) else str(v), v) for v in values],
            value=initial,
            description=name,
            continuous_update=False,
        )
        for name, (values, initial) in sliders.items()
    ]
    picture = ipywidgets.HTML()

    @lru_cache(maxsize=256)
    def frame(*values: Any) -> str:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            try:
                figure = draw(**dict(zip(sliders, values, strict=True)))
            except (AccuracyError, InputError) as error:
                return f"<p>Not computed: {html.escape(str(error))}</p>"
            png = b64encode(render(figure, "png", _SCREEN_DPI)).decode()
        notes = dict.fromkeys(f"<p>{html.escape(str(note.message))}</p>" for note in caught)
        image = f'<img alt="{html.escape(alt)}" style="max-width:100%" '
        return image + f'src="data:image/png;base64,{png}">' + "".join(notes)

    ahead: list[list[Any]] = []

    def draw_ahead() -> None:
        if ahead:
            frame(*ahead.pop())
            asyncio.get_running_loop().call_later(_IDLE_SECONDS, draw_ahead)

    def update(change: Mapping[str, Any]) -> None:
        here = [control.value for control in controls]
        picture.value = frame(*here)
        if not ahead:
            asyncio.get_running_loop().call_later(_IDLE_SECONDS, draw_ahead)
        last_moved_last = sorted(enumerate(controls), key=lambda c: c[1] is change.get("owner"))
        ahead[:] = [
            [*here[:place], value, *here[place + 1 :]]
            for place, control in last_moved_last
            for _, value in control.options[max(0, control.index - 1) : control.index + 2]
        ]

    for control in controls:
        control.observe(update, "value")
    update({})
    display(ipywidgets.VBox([*controls, picture]))
    show({"kind": "caption"}, caption)
