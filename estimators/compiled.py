"""The one way that per-sample loops are compiled, and where the machine code is cached.

Numba is imported when a compiled function is first called, not when it is defined, so listing the
filters and their settings costs nothing. With NUMBA_DISABLE_JIT=1 all runs as plain Python, which a
debugger can step through.
"""

import ast
import hashlib
import os
import platform
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, update_wrapper
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar, cast

from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_LONGEST_COMPILE_S = 180.0
_wrapping = threading.Lock()


@cache
def cache_folder(source_folder: Path = _PACKAGE) -> Path:
    """A folder of its own for each state of the compiled sources, and for each machine.

    Numba only notices changes to a function's own file, so after an update a filter would
    otherwise keep running the old model step. The user's cache also serves read-only installs.
    """
    sources = [path.read_bytes() for path in _compiled_sources(source_folder)]
    machine = f"{source_folder} {platform.node()} {sys.version} {version('numba')}"
    digest = hashlib.sha256(b"".join([*sources, machine.encode(errors="replace")]))
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("cellbench", appauthor=False)
    return Path(root) / f"compiled-{digest.hexdigest()[:12]}"


def _compiled_sources(folder: Path) -> list[Path]:
    """The files with compiled functions, and all of ours that they import, however indirectly.

    A constant is frozen into the machine code, whichever file it comes from.
    """
    found = {path for path in folder.glob("*.py") if b"@compiled" in path.read_bytes()}
    waiting = list(found)
    while waiting:
        new = set(_imported_files(waiting.pop())) - found
        found |= new
        waiting += new
    return sorted(found)


@cache
def _imported_files(path: Path) -> tuple[Path, ...]:
    stems = (
        root.joinpath(*name.split("."))
        for name in _imported_names(path)
        for root in (_PACKAGE.parent, path.parent)
        if root == path.parent or name.startswith(f"{_PACKAGE.name}.")
    )
    return tuple(file for stem in stems if (file := stem.with_suffix(".py")).is_file())


def _imported_names(path: Path) -> Iterator[str]:
    for node in ast.parse(path.read_bytes()).body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            module = getattr(node, "module", None)
            yield from (f"{module}.{one.name}" if module else one.name for one in node.names)
            yield from [module] if module else []


def interpreted() -> bool:
    """Whether NUMBA_DISABLE_JIT has turned compiling off."""
    return os.environ.get("NUMBA_DISABLE_JIT", "0").strip() not in ("", "0")


class Deferred:
    """Stands in for a Numba function, both to Python and to other compiled code."""

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        update_wrapper(self, function)
        self._function, self._options = function, options
        self._is_loop = not options.get("no_cpython_wrapper")
        self._dispatcher: Any = None

    @property
    def dispatcher(self) -> Any:
        if interpreted():
            return self._function
        import numba

        with _wrapping:
            if self._dispatcher is None:
                folder = cache_folder(Path(self._function.__code__.co_filename).parent)
                numba.config.CACHE_DIR = str(folder)
                jit = numba.njit(cache=True, nogil=True, error_model="numpy", **self._options)
                self._dispatcher = jit(self._function)
        return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        return self.dispatcher._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        if self._dispatcher is not None and self._dispatcher.overloads and self._is_loop:
            return self._dispatcher(*arguments)
        if interpreted():
            return self._function(*arguments)
        if not self._is_loop:
            raise TypeError(f"{self._function.__name__} can only be called from compiled code")
        with _one_compiler(Path(self._function.__code__.co_filename)):
            return self.dispatcher(*arguments)


@contextmanager
def _one_compiler(source: Path) -> Iterator[None]:
    """A process that wants code which another is compiling waits, and then loads the result."""
    from filelock import FileLock

    with ExitStack() as held:
        with suppress(OSError):  # a timeout too: compiling twice is better than not at all
            lock = FileLock(cache_folder(source.parent) / f"{source.stem}.lock")
            held.enter_context(lock.acquire(timeout=_LONGEST_COMPILE_S))
        yield


def compiled_loop(function: Function) -> Function:
    """Compile on first use, and cache. The code releases the GIL, so the window stays alive.

    It may make no arrays, because it counts no references.
    """
    return cast(Function, Deferred(function, no_cfunc_wrapper=True, _nrt=False))


def compiled_part(function: Function) -> Function:
    """As `compiled_loop`, for code that only compiled code calls, which compiles much faster."""
    options = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True, "_nrt": False}
    # A call would copy the model's whole tuple of tables, which takes longer than most parts do.
    return cast(Function, Deferred(function, forceinline=True, **options))
