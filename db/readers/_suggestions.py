"""Trial of the read options suggested for an ambiguous file; those that fail are withheld."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from db.errors import FileError
from db.readers.findings import AmbiguousFileError, Doubt, Findings
from estimators.progress import Progress, portion

_MOST_TRIALS = 4

_Result = TypeVar("_Result")


def read_or_suggest(
    read: Callable[[Findings, Progress], _Result], findings: Findings, progress: Progress
) -> _Result:
    """The result of `read`. An AmbiguousFileError suggests only options that have been tried."""
    try:
        return read(findings, progress)
    except AmbiguousFileError as error:
        standing = portion(progress, 0.9, 0.9)
        raise _checked(error, findings, lambda trial: read(trial, standing)) from None


def _checked(
    error: AmbiguousFileError, findings: Findings, read: Callable[[Findings], object]
) -> AmbiguousFileError:
    """The same doubt, with all the options that it takes to read the file; or with no values."""
    guess = dict(error.doubt.guess)
    if "sheet" in guess or not all(guess.values()):
        return error
    for _ in range(_MOST_TRIALS):
        given = findings.given | guess
        remembered = findings.remembered - guess.keys()
        try:
            read(Findings(findings.path, given, remembered, on_trial=set(guess)))
        except AmbiguousFileError as further:
            more = further.doubt.guess
            if all(more.values()) and not more.items() <= given.items():
                guess |= more
                continue
            # A further question that only the user can answer does not make the columns wrong.
            if more.keys() & guess.keys() or any(name.endswith("column") for name in more):
                break
        except FileError:
            break
        return AmbiguousFileError(error.path, replace(error.doubt, guess=guess))
    return AmbiguousFileError(
        error.path, Doubt(error.doubt.cause, dict.fromkeys(error.doubt.guess, ""))
    )
