"""Locks on instruments and cells: one program at a time, whichever database it records to."""

import hashlib
import os
import socket
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from filelock import FileLock, Timeout

from app.errors import RefusalError
from drivers.addresses import canonical

_in_use: set[Path] = set()


@contextmanager
def claim(addresses: Iterable[str], *, wait_s: float = 0.0) -> Iterator[None]:
    """Hold these instruments, or raise RefusalError. The system frees them if this process dies."""
    with ExitStack() as held:
        for key, address in sorted({key_of(a): a for a in addresses if a}.items()):
            held.enter_context(_holding(key, f"The instrument {address}", wait_s))
        yield


def claim_cell(cell_id: str, name: str, *, wait_s: float = 0.0) -> AbstractContextManager[object]:
    """As `claim`, for a cell: it can be in one holder only."""
    return _holding(f"cell {cell_id}", f"The cell {name}", wait_s)


def claim_part(address: str, part: str, *, wait_s: float = 0.0) -> AbstractContextManager[object]:
    """As `claim`, for a part of a shared instrument, such as a scanner's channel."""
    return _holding(f"{key_of(address)} {part}", f"The {part} of {address}", wait_s)


def is_part_claimed(address: str, part: str) -> bool:
    """Whether a living process has it."""
    try:
        with claim_part(address, part):
            return False
    except RefusalError:
        return True


def folder_of(address: str) -> Path:
    """A folder for what all users of the PC need to know about an instrument."""
    _in_use.add(folder := _for_all(_folder() / _file_name(key_of(address))))
    return folder


def keep_fresh() -> None:
    """Touch this process's files. Linux clears /var/tmp of those that are a month old."""
    for path in list(_in_use):
        for file in (path, *(path.glob("*") if path.is_dir() else ())):
            with suppress(OSError):
                os.utime(file)


def _file_name(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()[:24]


def _holding(key: str, what: str, wait_s: float) -> AbstractContextManager[object]:
    _in_use.add(path := _folder() / f"{_file_name(key)}.lock")
    lock = FileLock(path, mode=0o666, thread_local=False)
    try:
        return lock.acquire(timeout=wait_s)
    except (Timeout, PermissionError):
        raise RefusalError(
            f"{what} is in use by another test or check on this PC. "
            "Wait for that to end, or stop it; `cellbench runs` lists the tests."
        ) from None


@cache
def key_of(address: str) -> str:
    """The same for an instrument's name and its number. A name is looked up only once."""
    parts = canonical(address).split("::")
    if parts[0] == "tcpip":
        with suppress(OSError, UnicodeError):
            parts[1] = socket.gethostbyname(parts[1])
    return "::".join(parts)


def _folder() -> Path:
    """A folder that all users of the PC share."""
    # macOS clears /tmp of files that are three days old, which a test's lock can well be.
    places = [os.environ.get("PROGRAMDATA", "")] if os.name == "nt" else ["/var/tmp", "/tmp"]
    shared = next((place for place in places if os.access(place, os.W_OK)), None)
    return _for_all(Path(shared or tempfile.gettempdir()) / "cellbench-instruments")


def _for_all(folder: Path) -> Path:
    with suppress(FileExistsError):
        folder.mkdir()
        folder.chmod(0o777)
    return folder
