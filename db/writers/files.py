"""Atomic writes: files and folders that appear whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from db.errors import FileError


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Where to write. It takes the place of `path` if the block ends without an error."""
    if path.is_dir():
        raise FileError(f"{path} is a folder. Name a file to write.")
    if path.exists() and not path.is_file():
        raise FileError(f"{path} is a device or a pipe. Name a file to write.")
    with _scratch_beside(path) as scratch:
        partial = scratch / path.resolve().name
        yield partial
        _flush(partial)
        partial.replace(path.resolve())


@contextmanager
def whole_folder(path: Path) -> Iterator[Path]:
    """Like `whole_file`. In a folder that exists, files of other names are left alone."""
    if path.exists() and not path.is_dir():
        raise FileError(f"{path} is a file, and this format needs a folder. Name a folder.")
    with _scratch_beside(path / "file" if path.is_dir() else path) as scratch:
        yield scratch
        written = list(scratch.iterdir())
        for file in written:
            _flush(file)
        if path.is_dir():
            for file in written:
                file.replace(path / file.name)
        else:
            scratch.rename(path)


@contextmanager
def _scratch_beside(path: Path) -> Iterator[Path]:
    """A folder on the same disk, so that leaving it is a rename."""
    # Not tempfile.mkdtemp, whose owner-only rights the finished files would keep.
    scratch = path.resolve().parent / f".partial-{uuid.uuid4().hex[:8]}"
    try:
        scratch.mkdir(parents=True)
        yield scratch
    except OSError as error:
        mend = "Check the path and the free space"
        if isinstance(error, PermissionError):
            mend = "Close it in other programs, or choose another place"
        raise FileError(f"{path} cannot be written: {error.strerror or error}. {mend}.") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())
