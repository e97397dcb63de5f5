"""The cycle tables of ended runs, kept in the data folder so that a history opens at once."""

import json
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from app.folders import data_folder
from db import VERSION
from db.schema import ACTIVE, Run
from estimators.cycles import Summary

_FORMAT = 5  # raise it when a change to `tabulate` alters its results within a version


def has(run: Run) -> bool:
    with suppress(OSError):
        return _path(run).exists()
    return False


def load(run: Run) -> list[Summary] | None:
    with suppress(OSError, ValueError, TypeError):  # absent, or half written
        return [Summary(*row) for row in json.loads(_path(run).read_bytes())]
    return None


def keep(run: Run, cycles: list[Summary]) -> None:
    """A disk that will not take them costs only time."""
    if run.status in ACTIVE:
        return
    with suppress(OSError):
        path = _path(run)
        for outdated in path.parent.glob(f"{path.name.partition('-')[0]}-*"):
            outdated.unlink()
        path.write_text(json.dumps([list(vars(c).values()) for c in cycles]), encoding="ascii")


def move(source: Run, target: Run) -> None:
    """For a run that has taken over another's samples."""
    with suppress(OSError):
        _path(source).replace(_path(target))


def _path(run: Run) -> Path:
    """Its name holds all that a run's cycles depend on."""
    basis = f"{_FORMAT} {VERSION} {run.updated_at.isoformat()} {run.sample_count}"
    of_run, of_basis = (sha256(text.encode()).hexdigest()[:20] for text in (run.id, basis))
    return data_folder("cache", "cycles", of_run[:2]) / f"{of_run}-{of_basis}.json"
