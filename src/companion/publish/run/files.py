"""Where the book's sources are, and how results reach the disk."""

import os
from pathlib import Path

import companion

PACKAGE = Path(companion.__file__).resolve().parent


def book_sources() -> Path:
    """Return the folder with ``_toc.yml``: inside an installed package, or the checkout."""
    packaged = PACKAGE / "_book"
    return packaged if packaged.is_dir() else PACKAGE.parents[1]


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write a whole file or nothing, even if the process is killed or the disk fills up."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)
