"""The results of first-use checks, kept beside the user's benches."""

import hashlib
import json
import re
from contextlib import suppress
from datetime import datetime
from enum import StrEnum
from pathlib import Path

from pydantic import BaseModel, ValidationError

from app.folders import data_folder
from db.naming import local_time
from db.writers.files import whole_file
from drivers.bench import Bench


class Verdict(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    UNDECIDED = "undecided"  # it was not reached, or the cell could not show it
    NOT_NEEDED = "not needed"


class Finding(BaseModel):
    name: str
    verdict: Verdict
    message: str  # what was measured, and what to do about a fault


class Result(BaseModel):
    bench: str
    at: datetime
    findings: list[Finding] = []  # none until the check has ended
    ending: str = ""  # why it ended early
    alarm: str = ""  # not empty if current may still be flowing
    identities: dict[str, str] = {}  # by role
    runs: list[str] = []

    @property
    def passed(self) -> bool:
        sound = (Verdict.PASSED, Verdict.NOT_NEEDED)
        return bool(self.findings) and all(one.verdict in sound for one in self.findings)

    @property
    def summary(self) -> str:
        verdict = "passed" if self.passed else "has not passed"
        return f"{self.bench} {verdict} its first-use check of {local_time(self.at)}"


def folder() -> Path:
    return data_folder("benches", "first-use")


def path_of(bench: Bench, suffix: str) -> Path:
    """Where its result (.json) or its report (.txt) is: under any name that it had at the time."""
    key = _key(bench)
    name = re.sub(r"[^\w-]+", "-", bench.name)[:60].strip("-") or "bench"
    return next(folder().glob(f"*.{key}{suffix}"), folder() / f"{name}.{key}{suffix}")


def keep(bench: Bench, result: Result) -> None:
    with whole_file(path_of(bench, ".json")) as partial:
        partial.write_text(result.model_dump_json(indent=2), encoding="utf-8")


def latest(bench: Bench) -> Result | None:
    """The last check of just these instruments, addresses and settings."""
    with suppress(OSError):
        return _loaded(path_of(bench, ".json"))
    return None


def warning(bench: Bench, identities: dict[str, str] | None = None) -> str:
    """Why a real bench does not count as checked; empty if it does, or is simulated.

    `identities` are those that its instruments give now, with their serial numbers and firmware.
    """
    if bench.simulated:
        return ""
    lacks = f"The bench {bench.name} has not passed its first-use check"
    if (result := latest(bench)) is None:
        with suppress(OSError):
            if any(
                (one := _loaded(p)) and one.bench == bench.name for p in folder().glob("*.json")
            ):
                return f"{lacks} since its instruments or their settings were changed."
        return f"{lacks}."
    if not result.passed:
        failed = [one.name.lower() for one in result.findings if one.verdict == Verdict.FAILED]
        how = f"failed on {', '.join(failed)}" if failed else "was not completed"
        return f"{lacks}: the one of {local_time(result.at)} {how}."
    for role, identity in (identities or {}).items():
        if identity != result.identities.get(role):
            return f"{lacks} since its {role} was exchanged or got other firmware."
    return ""


def _loaded(path: Path) -> Result | None:
    with suppress(ValidationError):
        return Result.model_validate_json(path.read_bytes())
    return None


def _key(bench: Bench) -> str:
    """Defaults are left out, so that a release with new settings makes no result stale."""
    roles = {
        role: settings.model_dump(mode="json", exclude_defaults=True)
        for role, settings in bench.roles().items()
    }
    text = json.dumps([roles, bench.name * bench.simulated], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]
