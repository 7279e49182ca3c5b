"""Time and memory at the usual size and at ten times that, each in a process of its own."""

from benchmarks.timing import duration, fresh, table

SETUP = """
import companion as mv
model = mv.load_model("kuramoto")
def ring(d):
    return mv.Model([0.5] * d, [f"E[sin(X{i % d + 1} - x{i})]" for i in range(1, d + 1)], 1)
"""
JOBS = {
    "particles, N = 1e6, n = 32": "mv.particle_flow(model, 32, 10**6).points",
    "particles, N = 1e7, n = 32": "mv.particle_flow(model, 32, 10**7).points",
    "particles, d = 10, N = 1e5, n = 32": "mv.particle_flow(ring(10), 32, 10**5).points",
    "particles, d = 50, N = 1e5, n = 32": "mv.particle_flow(ring(50), 32, 10**5).points",
    "Euler density, n = 256": "mv.euler_flow(model, 256)",
    "Euler density, n = 4096": "mv.euler_flow(model, 4096)",
}


def main() -> None:
    fresh(SETUP, "; ".join(JOBS.values()).replace(", 32,", ", 1,").replace("4096", "2"))  # compile
    results = {job: fresh(SETUP, statement, 3) for job, statement in JOBS.items()}
    rows = [[job, duration(time), f"{peak / 1e6:.0f} MB"] for job, (time, peak) in results.items()]
    table(["job", "time", "peak memory of the process"], rows)


if __name__ == "__main__":
    main()
