"""The log file for unexpected errors."""

import traceback
from datetime import UTC, datetime

from app import __version__
from app.folders import data_folder


def report_unexpected(error: BaseException) -> str:
    """Log the traceback, and return what to tell the user."""
    summary = f"Cellbench hit an unexpected error ({type(error).__name__}: {error})."
    try:
        path = data_folder("logs") / "errors.log"
        with path.open("a", encoding="utf-8") as log:
            log.write(f"\n{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC, Cellbench {__version__}\n")
            traceback.print_exception(error, file=log)
    except OSError:
        return summary
    return f"{summary} Please report it with the file {path}."
