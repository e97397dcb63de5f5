"""The `cellbench` command: gathers the commands, and turns errors into sentences."""

import gc
import importlib
import os
import pkgutil
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Annotated

import typer

from app import __version__
from app.cli import _streams, commands
from app.cli.common import answer, options, tell
from app.errors import explain
from app.log import report_unexpected
from estimators.progress import Cancelled

INTERRUPTED = 130
# A script that stops one test after another must not wait for a backup in between.
_URGENT = {"emergency-stop", "pause", "stop"}


def _root(
    context: typer.Context,
    db: Annotated[
        str | None,
        typer.Option(
            metavar="PATH",
            help="The database; else CELLBENCH_DB, else your own. Goes with any command.",
        ),
    ] = None,
    json: Annotated[
        bool, typer.Option("--json", help="Print the result as JSON. Goes with any command.")
    ] = False,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Characterise battery cells, fit their models and estimate SOC.

    With no command, opens the window.
    """
    options.db, options.json = db, json
    if version:
        answer({"version": __version__}, f"Cellbench {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        from app.gui.launch import open_window

        raise typer.Exit(open_window(db))


def build() -> typer.Typer:
    cli = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    cli.callback(invoke_without_command=True)(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        cli.add_typer(importlib.import_module(f"{commands.__name__}.{module.name}").commands)
    return cli


@cache
def _command() -> Callable[..., object]:
    """Typer reads every command's signature to make this, which takes longer than most commands."""
    return typer.main.get_command(build())


def _shared_flags_first(arguments: Sequence[str]) -> list[str]:
    """Let `--db` and `--json` stand anywhere, though Typer wants them before the command."""
    shared: list[str] = []
    others: list[str] = []
    remaining = iter(arguments)
    for argument in remaining:
        if argument == "--":
            others += [argument, *remaining]
        elif argument == "--json" or argument.startswith("--db="):
            shared.append(argument)
        elif argument == "--db":
            path = next(remaining, None)
            if path is None:
                return [argument]  # for Typer to say what is missing
            shared += [argument, path]
        else:
            others.append(argument)
    return shared + others


def _asks_for_window(arguments: Sequence[str]) -> bool:
    others = _shared_flags_first(arguments)
    return others[2 * (others[:1] == ["--db"]) :] in ([], ["demo"])


def _back_up(database: Path) -> None:
    """The automatic backup. Its failure is a warning: the command itself has been carried out."""
    from app.workflows.backups import back_up_if_due

    try:
        with suppress(OSError):
            sys.stdout.flush()  # a script that reads the result need not wait for the backup
        back_up_if_due(database, tell)
    except KeyboardInterrupt:  # "Cancelled" would deny a test that has just been started
        tell("The automatic backup was skipped. The command itself was carried out.")
    except Exception as error:
        tell(f"No automatic backup was made. {explain(error) or report_unexpected(error)}")


def main(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit status."""
    try:
        options.opened = None
        status = _command()(
            _shared_flags_first(arguments), prog_name="cellbench", standalone_mode=False
        )
        if options.opened and _URGENT.isdisjoint(arguments):
            _back_up(options.opened)
    except (KeyboardInterrupt, Cancelled, typer.Abort):
        tell("Cancelled.")
        return INTERRUPTED
    except typer.TyperException as error:
        context = getattr(error, "ctx", None)
        command = context.command_path if context else "cellbench"
        tell(f"{error.format_message()} See `{command} --help`.")
        return 2
    except Exception as error:
        tell(message := explain(error) or report_unexpected(error))
        if _asks_for_window(arguments):
            from app._message_box import show_if_unseen

            show_if_unseen(message)
        return 1
    return status if isinstance(status, int) else 0


def run() -> None:
    _streams.prepare()
    # Before NumPy loads. A fit's matrices are small, so threads slow it, and any running test.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make objects by the hundred thousand, and hardly any garbage.
    gc.set_threshold(100_000)
    status = main(sys.argv[1:])
    gc.freeze()  # spares the collection at exit
    sys.exit(status)


def run_window() -> None:
    """The entry point that opens no console on Windows."""
    run()
