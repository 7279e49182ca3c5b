"""The site's downloads. Pages offer them as they are read, and they are written at the end."""

import json
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.util import logging

from companion.publish.run.files import write_atomically

_LOGGER = logging.getLogger(__name__)
#: The files of the running build, by their path in the site.
offered: dict[str, bytes] = {}


def offer(name: str, content: bytes, page: str) -> None:
    """Add a file of this page to the site."""
    if name in offered:
        _LOGGER.warning(f"two downloads are named {name}; rename one", location=page)
    offered[name] = content


def write_downloads(app: Sphinx) -> list[object]:
    """Write them, and remove what the last build wrote and this one did not."""
    ledger = Path(app.doctreedir, f"downloads-{app.builder.name}.json")
    for stale in json.loads(ledger.read_bytes()) if ledger.exists() else ():
        Path(app.outdir, stale).unlink(missing_ok=True)
    write_atomically(ledger, json.dumps(list(offered)))
    for name, content in offered.items():
        path = Path(app.outdir, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return []  # Sphinx asks for further pages
