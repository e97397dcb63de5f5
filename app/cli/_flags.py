"""A short form of Typer's option, for the commands that have many flags."""

from typing import Any

import typer


def option(metavar: str, words: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=words)
