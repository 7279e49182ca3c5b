import json
import os
import shutil
from pathlib import Path

import pytest
from samples import MODEL, ROOT, companion, write_book

QUIET_BROWSER = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="session")
def sample(tmp_path_factory):
    """A folder with the sample book in ``source``, built for an awkwardly named model."""
    folder = tmp_path_factory.mktemp("sample") / "my bóok"
    write_book(folder / "source")
    (folder / "mine.yml").write_text(json.dumps(MODEL))
    (folder / "out/html").mkdir(parents=True)
    (folder / "out/html/notes.txt").write_text("mine")
    options = ["--model", "mine.yml", "--set", "K=1/4", "--profile", "quick", "--out", "out"]
    run = companion("build", "--book", "source", *options, cwd=folder)
    assert run.returncode == 0, run.stderr
    (folder / "log.txt").write_text(run.stderr)
    return folder


@pytest.fixture(scope="session")
def built():
    """The build folder of the real book."""
    folder = Path(os.environ.get("COMPANION_BUILD", ROOT / "_build")).resolve()
    assert (folder / "html/index.html").exists(), f"Build the book in {folder} first."
    return folder


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    names = (os.environ.get("CHROMIUM", "chromium"), "google-chrome", "chromium-browser")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        pytest.skip("needs Chromium, on PATH or in CHROMIUM")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=QUIET_BROWSER)
        yield chromium
        chromium.close()
