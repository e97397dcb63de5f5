"""A replacement guardian whose runner dies before it has loaded."""

import subprocess
import sys

from app.runner import processes, tickets
from app.runner.job import Job
from tests.drivers.support import armed
from tests.support import LIMITS, ROOT


def test_it_switches_off_though_nobody_hears_that_it_is_ready(store):
    with armed("keithley-2461") as made:
        made.cycler.apply(-1.0, 2.5)
        made.cycler.close()
        bench = made.bench.to_dict()
        names = {"cell_id": "", "cell_name": "X", "protocol": "", "name": "test"}
        job = Job(database=str(store.path), limits=LIMITS, bench_data=bench, **names)
        tickets.Ticket(job.run_id, "left", bench, made.bench.addresses(), pid=1).issue()
        guardian = processes.spawn("app.runner.guardian", job.run_id, replies=True)
        guardian.stdout.close()
        processes.send(guardian, job.model_dump_json().encode() + b"\n")
        guardian.stdin.close()
        guardian.wait(120)
        assert not made.sim.truth().output_on


def test_it_is_ready_without_loading_the_database():
    script = "import sys, app.runner.guardian; sys.exit('sqlalchemy' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
