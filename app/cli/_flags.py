"""A short form of Typer's option, and the options that several commands share."""

from typing import Annotated, Any

import typer


def option(metavar: str, words: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=words)


LiveFilters = Annotated[
    list[str] | None, option("F", "A filter for the live SOC; repeatable.", "--filter")
]
ProtocolSettings = Annotated[
    list[str] | None, option("NAME=VALUE", "A built-in test's setting; repeatable.", "--set")
]
CheckOnly = Annotated[
    bool, typer.Option("--check", help="Only make the pre-start checks. No current flows.")
]
