"""Files that say which outputs may be on, so that stopping needs no database.

A ticket is written before a runner touches its cycler, and removed by whoever confirms that the
output is off. One that outlives its runner is therefore the alarm, also after a power cut. The
runner may go on only while its permit exists: removing a file works even on a full disk.
"""

import hashlib
import json
import os
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from app.folders import data_folder
from app.runner import processes

BY_OPERATOR = "Stopped by the operator."
EMERGENCY = "Stopped by the emergency stop."
UNCONFIRMED = (
    "THE OUTPUT COULD NOT BE CONFIRMED OFF. Switch the cycler off by hand, or disconnect the cell."
)
_OUTCOME_BYTES = 4096


@dataclass(frozen=True)
class Ticket:
    run_id: str
    bench_name: str
    bench: dict[str, Any]
    addresses: list[str]  # of the cycler
    pid: int
    guardian_pid: int | None = None
    simulated: bool = False
    hosted: bool = False  # its simulated cycler lives in the runner, and ends with it

    def issue(self) -> None:
        path_of(self.run_id, "reason").unlink(missing_ok=True)
        path_of(self.run_id, "permit").touch()
        path_of(self.run_id, "outcome").write_bytes(b" " * _OUTCOME_BYTES)
        self.save()

    def save(self) -> None:
        partial = path_of(self.run_id, "partial")
        with partial.open("w", encoding="utf-8") as file:
            json.dump(asdict(self), file)
            file.flush()
            os.fsync(file.fileno())
        for _ in range(20):
            with suppress(PermissionError):  # Windows, while another program reads the old one
                partial.replace(path_of(self.run_id, "json"))
                return
            time.sleep(0.01)
        partial.replace(path_of(self.run_id, "json"))

    @property
    def runner_alive(self) -> bool:
        return processes.is_alive(self.pid, self.run_id) is not False

    @property
    def guardian_alive(self) -> bool:
        return bool(processes.is_alive(self.guardian_pid, self.run_id))


def find(run_id: str) -> Ticket | None:
    try:
        return Ticket(**json.loads(path_of(run_id, "json").read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return None


def listing() -> list[Ticket]:
    found = (find(path.stem) for path in sorted(data_folder("running").glob("*.json")))
    return [ticket for ticket in found if ticket]


def exists(run_id: str) -> bool:
    return _may_exist(run_id, "json")


def may_stand(path: Path) -> bool:
    """As `exists`, by its path. A disk that does not answer must not pass for a confirmation."""
    try:
        path.stat()
    except OSError as error:
        return not isinstance(error, FileNotFoundError)
    return True


def stands(ticket: Ticket) -> bool:
    """Whether this very ticket is still out. A resume issues another under the same name."""
    found = find(ticket.run_id)
    return found.pid == ticket.pid if found else exists(ticket.run_id)


def cancel(run_id: str) -> None:
    """The output is known to be off."""
    for kind in ("json", "permit", "reason"):
        for _ in range(20):
            try:
                path_of(run_id, kind).unlink(missing_ok=True)
                break
            except OSError:  # Windows will not remove a file while another program reads it
                time.sleep(0.01)


def withdraw_permit(run_id: str, reason: str) -> None:
    """Tell the runner to stop."""
    with suppress(OSError):
        path_of(run_id, "reason").write_text(reason, encoding="utf-8")
    with suppress(OSError):
        path_of(run_id, "permit").unlink()


def reason_to_stop(run_id: str) -> str | None:
    """Why the permit was withdrawn; None while it stands."""
    if _may_exist(run_id, "permit"):
        return None
    try:
        return path_of(run_id, "reason").read_text(encoding="utf-8") or EMERGENCY
    except (OSError, ValueError):
        return EMERGENCY


def leave_outcome(run_id: str, status: str, message: str) -> None:
    """How a run ended, if the database will not take it. The room for this was reserved."""
    with suppress(OSError), path_of(run_id, "outcome").open("r+b") as file:
        file.write(f"{status} {message}".encode()[:_OUTCOME_BYTES].ljust(_OUTCOME_BYTES))


def left_outcome(run_id: str) -> tuple[str, str] | None:
    try:
        text = path_of(run_id, "outcome").read_text(encoding="utf-8", errors="replace")
    except OSError:
        return None
    status, _, message = text.strip().partition(" ")
    return (status, message) if message else None


def forget_outcome(run_id: str) -> None:
    with suppress(OSError):
        path_of(run_id, "outcome").unlink()


def note_emergency(bench_name: str | None = None) -> None:
    """For a test that is about to start, on this bench or any, and so has no ticket yet."""
    with suppress(OSError):
        _emergency_path(bench_name).write_text(repr(time.time()), encoding="utf-8")


def emergency_since(moment: float, bench_name: str | None = None) -> bool:
    for name in {None, bench_name}:
        with suppress(OSError, ValueError):
            if moment <= float(_emergency_path(name).read_text(encoding="utf-8")) <= time.time():
                return True
    return False


def _emergency_path(bench_name: str | None) -> Path:
    if bench_name is None:
        return path_of("emergency", "time")
    return path_of(
        f"emergency-{hashlib.sha256(ascii(bench_name).encode()).hexdigest()[:16]}", "time"
    )


def _may_exist(run_id: str, kind: str) -> bool:
    """A disk that does not answer must neither end a watch nor pass for a confirmation."""
    try:
        return may_stand(path_of(run_id, kind))
    except OSError as error:
        return not isinstance(error, FileNotFoundError)


def path_of(name: str, kind: str = "json") -> Path:
    """The file of a run's ticket or, by `kind`, of its permit, reason or outcome."""
    return data_folder("running") / f"{name}.{kind}"
