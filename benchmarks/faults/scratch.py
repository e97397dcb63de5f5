"""A scratch home folder for a campaign, with an empty database for each trial."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from db.store import Store
from db.upgrade import copy_database


@contextmanager
def scratch_databases(**options: float) -> Iterator[Callable[[int], Store]]:
    """Yields a function that opens a new database for a seed, with these options of `Store`."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ["CELLBENCH_HOME"] = folder
        Store(empty := Path(folder) / "empty.db").close()

        def opened(seed: int) -> Store:
            copy_database(empty, path := Path(folder) / f"{seed}.db")
            return Store(path, **options)

        yield opened
