"""`cellbench bench first-use`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.commands.running import SameCell
from app.cli.common import answer, open_store, progress_shown, tell

if TYPE_CHECKING:
    from app.workflows.first_use import Result
    from drivers.bench import Bench


def first_use(
    name: Annotated[
        str | None, typer.Argument(metavar="[BENCH]", help="A bench's name, or its file.")
    ] = None,
    cell: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The spare cell. Without it, shows the last result."),
    ] = None,
    current: Annotated[
        float | None, typer.Option(metavar="A", help="The size of the currents; else C/5.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also save the report here, to send it.")
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Switch on without asking first.")] = False,
    same_cell: SameCell = False,
) -> None:
    """Check a new bench on a spare cell: sign, meter, timing, rate, voltage limit and off."""
    from app.errors import RefusalError
    from app.workflows import first_use as checking
    from app.workflows.benches import find_bench, only_bench

    bench = find_bench(name) if name else only_bench()
    if cell is not None:
        with open_store() as store:
            _confirm(bench, cell, checking.current_for(store, bench, cell, current), yes)
            started = checking.start(store, bench, cell, current_a=current, same_cell=same_cell)
            with progress_shown() as progress:
                checking.conclude(store, started, progress)
    if (result := checking.latest(bench)) is None:
        lacks = checking.warning(bench) or f"The bench {bench.name} has had no first-use check."
        raise RefusalError(f"{lacks} To make one, add --cell and the name of a spare cell.")
    report = checking.report_of(bench)
    answer(
        result.model_dump() | {"passed": result.passed, "report": save or report},
        _described(result, checking.BY_HAND),
    )
    if result.alarm:
        tell(f"\a{result.alarm}")
    if save:
        checking.save_report(bench, save)
    if report:
        tell(
            f"The report, with the instruments' traffic, is {save or report}. Please send it to us."
        )
    if not result.passed:
        raise typer.Exit(1)


def _confirm(bench: "Bench", cell: str, current_a: float, yes: bool) -> None:
    from app.errors import RefusalError
    from app.workflows.first_use import PREPARATION

    for number, step in enumerate(PREPARATION, 1):
        tell(f"{number}. {step}")
    tell(
        f"It switches {bench.name} on, and passes ±{current_a:g} A through {cell}. Ctrl-C stops it."
    )
    if yes or bench.simulated:
        return
    if not sys.stdin.isatty():
        raise RefusalError("Nothing was switched on. Run this in a terminal, or add --yes.")
    typer.confirm(f"Is {cell} in the holder, and all of that done?", abort=True, err=True)


def _described(result: "Result", by_hand: tuple[str, ...]) -> str:
    lines = [f"{result.summary}."]
    lines += [result.ending] * bool(result.ending) + [""]
    for one in result.findings:
        lines += [f"{one.name}: {one.verdict.upper()}", f"  {one.message}"]
    if result.passed:
        lines += ["", "Before you leave a cell alone with it, also do these by hand:"]
        lines += [f"- {step}" for step in by_hand]
    return "\n".join(lines).rstrip()
