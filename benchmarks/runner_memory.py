"""A runner's memory over two million samples, on a bench served by another process.

`python -m benchmarks.runner_memory [--samples 2000000]`. The clock is accelerated; every sample
still goes through the drivers, the limits and the database, so the full size takes many minutes.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from app.cli.common import table
from app.runner import tickets
from app.workflows import monitoring, running, steering
from app.workflows.protocols import EXAMPLE_LIMITS
from db import cells, samples
from db.store import Store
from drivers.simulated.bench import serve, simulated_bench

SAMPLES_A_LAP = 2000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2_000_000)
    laps = max(parser.parse_args().samples // SAMPLES_A_LAP, 1)
    text = f"""
        Repeat {laps} times
            Discharge at C/2 for 100 seconds (0.1 second period)
            Charge at C/2 for 100 seconds (0.1 second period)
        End
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ["CELLBENCH_HOME"] = folder
        bench = simulated_bench(start_soc=0.5, meter=None)
        with Store(Path(folder) / "memory.db") as store, serve(bench, process=True) as sim:
            with store.writing() as session:
                cells.named(session, "cell").limits = EXAMPLE_LIMITS.model_dump()
            request = running.RunRequest(protocol="memory", text=text, bench=sim.bench, cell="cell")
            run_id = running.start(store, request)
            try:
                live, counts, runner_mb, guardian_mb = _watch(store, run_id)
            finally:
                steering.emergency_stop()
            stored = len(samples.load(store, run_id))
    settled = counts >= counts[-1] / 10
    rows = [
        ("Status", live.status, "completed"),
        ("Samples stored", f"{stored:,}", f"{laps * SAMPLES_A_LAP:,}"),
        ("Runner's peak, MB", f"{runner_mb.max():.1f}", "under 150"),
        (
            "Growth after the first tenth, MB",
            f"{runner_mb[-1] - runner_mb[settled][0]:.1f}",
            "flat",
        ),
        ("Guardian's peak, MB", f"{guardian_mb.max():.1f}", "-"),
    ]
    print(table(("", "Measured", "Target"), rows))


def _watch(store: Store, run_id: str):
    ticket = tickets.find(run_id)
    processes = psutil.Process(ticket.pid), psutil.Process(ticket.guardian_pid)
    seen = []
    while (live := monitoring.status(store, run_id)).active:
        try:
            sizes = [process.memory_info().rss / 1e6 for process in processes]
        except psutil.NoSuchProcess:
            break
        if all(sizes):
            seen.append((live.samples, *sizes))
        time.sleep(0.5)
    return monitoring.wait(store, run_id), *np.array(seen).T


if __name__ == "__main__":
    main()
