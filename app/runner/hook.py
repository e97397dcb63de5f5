"""The notices and the user's own command, for when a test ends or raises an alarm."""

import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil

from app.errors import RefusalError
from app.runner import notices
from app.runner.job import Job

PATIENCE_S = 60.0


def run_hook(job: Job, status: str, outcome: str, alarm: str = "", model: str = "") -> str | None:
    """Returns what went wrong, if anything did. The details never become part of the command."""
    with ThreadPoolExecutor(1) as pool:  # a slow mail server must not delay the user's command
        notified = pool.submit(_notify, job, status, outcome, alarm)
        failures = [_run_command(job, status, outcome, alarm, model), notified.result()]
    return " ".join(filter(None, failures)) or None


def _notify(job: Job, status: str, outcome: str, alarm: str) -> str | None:
    try:
        wanted = notices.load()
    except (RefusalError, OSError) as error:
        return f"No notice was sent. {error}"
    if not wanted.recipients:
        return None
    from db.naming import local_time  # not sooner: a guardian is ready faster without the database
    from db.schema import Status, now

    bad = bool(alarm) or status not in (Status.COMPLETED, Status.STOPPED)
    if not (bad or wanted.completed):
        return None
    if job.bench.simulated and not wanted.simulated:
        return None
    what = "needs you: its output may be on" if alarm else status
    title = f"Cellbench: {job.cell_name} on {job.bench.name} {what}"
    about = f"“{job.name}”, on the PC {platform.node()}, at {local_time(now())}."
    body = "\n".join(filter(None, [alarm, outcome, about]))
    missed = notices.send(wanted.recipients, title, body, bad=bad)
    return f"No notice reached {'; '.join(missed)}." if missed else None


def _run_command(job: Job, status: str, outcome: str, alarm: str, model: str) -> str | None:
    if not job.on_end.strip():
        return None
    details = {
        "RUN": job.run_id,
        "NAME": job.name,
        "CELL": job.cell_name,
        "BENCH": str(job.bench_data.get("name", "")),
        "STATUS": status,
        "OUTCOME": outcome,
        "ALARM": alarm,
        "MODEL": model,
        "DB": job.database,
    }
    variables = {f"CELLBENCH_{name}": text.replace("\0", "") for name, text in details.items()}
    try:
        command = subprocess.Popen(
            job.on_end,
            # cmd.exe would paste %CELLBENCH_CELL% into the line before parsing it; sh does not.
            shell=sys.platform != "win32",
            env=os.environ | variables,
            stdin=subprocess.DEVNULL,
            stdout=2,  # the log; standard output may be a pipe that nobody reads
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        status_code = command.wait(PATIENCE_S)
    except subprocess.TimeoutExpired:
        _end(command)
        return f"The end-of-test command was ended after {PATIENCE_S:g} s."
    except (OSError, ValueError) as error:
        return f"The end-of-test command could not be run: {error}."
    return f"The end-of-test command failed with status {status_code}." if status_code else None


def _end(command: "subprocess.Popen[bytes]") -> None:
    """Ending the shell alone would leave what it started."""
    with suppress(psutil.Error):
        shell = psutil.Process(command.pid)
        for process in [shell, *shell.children(recursive=True)]:
            with suppress(psutil.Error):
                process.kill()
    command.poll()
