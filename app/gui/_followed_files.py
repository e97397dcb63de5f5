"""The window's work on followed files, for the worker process. No Qt here."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from app.workflows.catalogue import Run, Store
from estimators.progress import Progress

if TYPE_CHECKING:
    from app.gui.pages.runs.looking import Look
    from app.workflows.following import Finished


def begin(
    store: Store, path: Path, cell: str, answers: dict[str, str], progress: Progress, **facts: Any
) -> tuple[Run, list[str]]:
    """The run, and a warning for each earlier one that had to be finished."""
    from app.workflows import following
    from app.workflows.file_formats import ReadOptions

    ended: list[Finished] = []
    run = following.begin(
        store,
        path,
        cell,
        options=ReadOptions.parse(answers),
        default_model=True,
        progress=progress,
        on_overwritten=ended.append,
        **facts,
    )
    return run, [following.overwritten_warning(earlier, cell) for earlier in ended]


def keep_up(store: Store, run_id: str, progress: Progress) -> Iterator[None]:
    """Read the file for as long as the run follows it. Each item is a chance to cancel."""
    from app.workflows import following

    with closing(following.follow(store, run_id, progress=progress)) as statuses:
        for _ in statuses:
            yield None


def finish(store: Store, run_id: str, progress: Progress) -> "Finished":
    from app.workflows import following

    return following.finish(store, run_id, progress=progress)


def look(store: Store, path: Path, options: dict[str, str], progress: Progress) -> "Look":
    """The import's preview, made of a copy so that the cycler's file is not kept open."""
    from app.gui.pages.runs.looking import look_at
    from app.workflows import following

    with TemporaryDirectory() as folder:
        following.save_copy(path, copy := Path(folder) / path.name)
        return look_at(store, copy, options, progress)
