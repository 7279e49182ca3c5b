"""The time from a new process to a first result, with an empty and with a filled kernel cache."""

import tempfile

from benchmarks.timing import duration, fresh, table

MODEL = "mv.load_model('kuramoto')"
JOBS = {
    "`import companion`": "pass",
    "and `load_model`": MODEL,
    "and `particle_flow`, with its density": f"mv.particle_flow({MODEL}, 8, 1000).density([0])",
    "and `euler_flow`": f"mv.euler_flow({MODEL}, 8).density([0])",
    "and `limit_flow`": f"mv.limit_flow({MODEL}).density([0])",
}


def main() -> None:
    rows = []
    for job, code in JOBS.items():
        with tempfile.TemporaryDirectory() as folder:
            statement = f"import companion as mv; {code}"
            times = [fresh("", statement, COMPANION_CACHE_DIR=folder)[0] for _ in range(3)]
        rows.append([job, duration(times[0]), duration(min(times[1:]))])
    table(["job", "empty cache", "filled cache"], rows)


if __name__ == "__main__":
    main()
