"""Time ``companion sweep`` against a shell loop over papermill, on the same quick runs.

Run ``python benchmarks/sweep.py [--runs 100]`` on an idle machine. Both sides find the compiled
kernels in the cache, and their tables are compared before any time is reported.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from companion.publish.run.files import book_sources
from companion.publish.sweep.worker import main_table

LOOP = """
for K in $VALUES; do
    papermill "$NOTEBOOK" "loop-$K.ipynb" -p profile quick -y "model_parameters: {K: $K}" || exit 1
done
"""


def seconds(command: list[str], folder: Path, **variables: str) -> float:
    """Run a command with this environment's programs first on the path, and time it."""
    path = str(Path(sys.executable).parent) + os.pathsep + os.environ["PATH"]
    start = time.perf_counter()
    run = subprocess.run(
        command, cwd=folder, env={**os.environ, "PATH": path, **variables}, capture_output=True
    )
    if run.returncode:
        sys.exit(run.stderr.decode()[-2000:])
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    default = book_sources() / "notebooks/02_main_result.ipynb"
    parser.add_argument("--notebook", type=Path, default=default)
    arguments = parser.parse_args()
    notebook = str(arguments.notebook.resolve())
    values = [f"{0.5 + 1.5 * k / arguments.runs:.6f}" for k in range(arguments.runs)]
    grid = {"model_parameters.K": values}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        file = {"notebook": notebook, "parameters": {"profile": "quick"}, "grid": grid}
        (folder / "sweep.json").write_text(json.dumps(file))
        seconds(["sh", "-c", LOOP], folder, NOTEBOOK=notebook, VALUES=values[0])
        loop = seconds(["sh", "-c", LOOP], folder, NOTEBOOK=notebook, VALUES=" ".join(values))
        sweep = seconds(["companion", "sweep", "sweep.json", "--out", "out"], folder)
        tables = [main_table(json.loads((folder / f"loop-{K}.ipynb").read_bytes())) for K in values]
        pd.DataFrame(
            [row for table in tables for row in table["rows"]], columns=tables[0]["columns"]
        ).to_csv(folder / "loop.csv", index=False)
        pd.testing.assert_frame_equal(
            pd.read_csv(folder / "out/results.csv").drop(columns=list(grid)),
            pd.read_csv(folder / "loop.csv"),
            check_dtype=False,
        )
    print(f"{arguments.runs} runs of {arguments.notebook.stem}, with the same tables")
    print(f"shell loop over papermill  {loop:7.1f} s")
    print(f"companion sweep            {sweep:7.1f} s  ({loop / sweep:.2f}x)")


if __name__ == "__main__":
    main()
