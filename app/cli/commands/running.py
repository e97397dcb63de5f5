"""`cellbench run`, `runs`, `queue` and `on-end`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli._flags import CheckOnly, LiveFilters, ProtocolSettings, option
from app.cli.common import answer, assignments, open_store, progress_shown, table, tell

if TYPE_CHECKING:
    from app.workflows.queueing import Queued
    from app.workflows.running import RunRequest
    from app.workflows.timetable import Turn
    from db.store import Store

PANEL = "Benches and tests"
commands = typer.Typer()
queue = typer.Typer()
commands.add_typer(queue, name="queue", rich_help_panel=PANEL)

Detach = Annotated[bool, typer.Option("--detach", help="Return once the test has started.")]
SameCell = Annotated[
    bool,
    typer.Option(
        "--same-cell", help="Confirm the cell in the holder, though it is not as it was left."
    ),
]


@commands.command(rich_help_panel=PANEL)
def run(
    protocol: Annotated[
        str, typer.Argument(metavar="PROTOCOL", help="A built-in test, a template or a file.")
    ],
    bench: Annotated[str, option("B", "A bench's name or file.")],
    cell: Annotated[str, option("NAME", "The cell, whose limits apply.")],
    settings: ProtocolSettings = None,
    model: Annotated[
        str | None, option("ID", "Show live SOC from this model, or the newest.")
    ] = None,
    filters: LiveFilters = None,
    soc0: Annotated[float | None, option("X", "The filters' first guess, 0-1.")] = None,
    start_soc: Annotated[
        float | None, option("X", "The cell's true SOC now, 0-1, if it is known.")
    ] = None,
    name: Annotated[str, option("TEXT", "What to call the run.")] = "",
    operator: Annotated[str, option("TEXT", "Who runs it; else your user name.")] = "",
    notes: Annotated[str, option("TEXT", "Kept with the run.")] = "",
    speed: Annotated[
        float | None, option("N", "A simulated bench's speed: 1 is real time, 0 flat out.")
    ] = None,
    on_end: Annotated[
        str | None, option("COMMAND", "Run this at the end, in place of `cellbench on-end`'s.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only say what it would do. Touches no instrument.")
    ] = False,
    check: CheckOnly = False,
    queued: Annotated[
        bool, typer.Option("--queue", help="Add it to the bench's queue, and return.")
    ] = False,
    detach: Detach = False,
    same_cell: SameCell = False,
) -> None:
    """Run a test. It goes on if this terminal is closed; Ctrl-C stops it safely."""
    from app.cli.watching import start_and_watch
    from app.errors import RefusalError
    from app.workflows import first_use, running
    from app.workflows.benches import find_bench

    if model is None and (filters or soc0 is not None):
        raise RefusalError("--filter and --soc0 need a model. Add --model ID.")
    with open_store() as store:
        estimation = {}
        if model is not None:
            from app.workflows.compiling import prepare
            from app.workflows.filter_setup import set_up
            from app.workflows.models import chosen_id

            setup = set_up(store, chosen_id(store, model, cell), filters or (), soc0=soc0)
            estimation = setup.to_dict()
        request = running.RunRequest(
            protocol=protocol,
            bench=bench,
            cell=cell,
            settings=assignments(settings),
            name=name,
            operator=operator,
            notes=notes,
            start_soc=start_soc,
            estimation=estimation,
            speed=speed,
            on_end=on_end,
            same_cell=same_cell,
        )
        if not check and (unchecked := first_use.warning(find_bench(bench))):
            tell(f"Warning: {unchecked} See `cellbench bench first-use --help`.")
        if dry_run:
            _dry_run(store, request)
        elif check:
            _check(store, request)
        elif queued:
            _enqueue(store, request)
        else:
            if estimation and not detach:
                with progress_shown() as progress:  # now, so as not to compete with the sampling
                    prepare(setup.settings, progress)
            start_and_watch(store, lambda: running.start(store, request), detach=detach)


def _dry_run(store: "Store", request: "RunRequest") -> None:
    from app.workflows import running

    plan = running.plan(store, request)
    plan.require()
    for warning in plan.warnings:
        tell(str(warning))
    keys = ("duration_s", "charged_ah", "discharged_ah", "samples", "start_soc", "complete")
    totals = {key: getattr(plan, key) for key in keys}
    warnings = [str(warning) for warning in plan.warnings]
    answer({"run": None, "status": "dry run", "warnings": warnings} | totals, plan.summary())


def _check(store: "Store", request: "RunRequest") -> None:
    from app.workflows import running

    checks = running.check(store, request)
    rows = [
        (c.name, "ok" if c.ok else "FAILED" if c.blocking else "note", c.message) for c in checks
    ]
    answer([asdict(check) for check in checks], table(("Check", "Result", "Found"), rows))
    if any(check.blocking and not check.ok for check in checks):
        raise typer.Exit(1)


def _enqueue(store: "Store", request: "RunRequest") -> None:
    from app.workflows import queueing, timetable

    entry = queueing.enqueue(store, request)
    turns = {each.id: turn for each, turn in timetable.turns(store, entry.bench)}
    text = f"Queued as number {entry.id} on {entry.bench}."
    if turn := turns.get(entry.id):  # else it has begun already
        hint = f" `cellbench queue start {entry.bench}` starts it." * bool(turn.hold)
        text += f" {turn.summary()}{hint}"
    answer(_described(entry, turn), text)


@commands.command(rich_help_panel="Cells and runs")
def runs(
    cell: Annotated[str | None, option("NAME", "Only this cell's.")] = None,
    archived: Annotated[bool, typer.Option("--archived", help="Archived runs too.")] = False,
) -> None:
    """List the runs, oldest first."""
    from app.cli.watching import clock_time
    from app.workflows import monitoring
    from db import cells
    from db import runs as stored

    with open_store() as store:
        going = {live.run: live for live in monitoring.statuses(store)}
        resumable = {live.run for live in monitoring.resumable(store)}
        found = stored.listing(
            store, cells.find(store, cell).id if cell else None, archived=archived
        )
        names = {one.id: one.name for one in cells.listing(store, archived=True)}
    entries, rows = [], []
    for one in found:
        live = going.get(one.id)
        status = live.status if live else one.status
        entries.append(
            {
                "run": one.id,
                "cell": names[one.cell_id],
                "status": status,
                "samples": one.sample_count,
                "resumable": one.id in resumable,
            }
            | {key: getattr(live, key, None) for key in _OF_THE_RUNNER}
            | {key: getattr(one, key) for key in _LISTED}
        )
        began = one.started_at and f"{one.started_at.astimezone():%Y-%m-%d %H:%M}"
        what = (one.short_id, names[one.cell_id], one.name + " (simulated)" * one.simulated)
        degrees = None if one.temperature_c is None else f"{one.temperature_c:g}"
        lasted = clock_time(one.duration_s)
        rows.append((*what, one.kind, degrees, status, began, lasted, one.sample_count))
    headings = ("Run", "Cell", "Name", "Kind", "°C", "Status", "Started", "Lasted", "Samples")
    empty = "There are no runs yet. `cellbench run` or `cellbench import` makes one."
    answer(entries, table(headings, rows) if rows else empty)
    for live in going.values():
        silent = "Its runner is silent." * live.silent
        waiting = live.waiting and f"{live.waiting}."
        if trouble := live.alarm or live.question or silent or waiting:
            tell(f"{live.description} (id {live.run[:8]}): {trouble}")


_OF_THE_RUNNER = ("pid", "alarm", "question", "time_left_s", "waiting")
_LISTED = (
    "kind", "name", "outcome", "simulated", "temperature_c", "bench", "started_at", "duration_s",
    "archived",
)  # fmt: skip


@queue.callback(invoke_without_command=True)
def list_queue(context: typer.Context) -> None:
    """List, start and trim the queues that `cellbench run --queue` adds to."""
    if context.invoked_subcommand:
        return
    from app.workflows import timetable

    with open_store() as store:
        turns = timetable.turns(store)
    entries = [_described(entry, turn) for entry, turn in turns]
    rows = [(e.id, e.bench, turn.cell, turn.name, turn.summary()) for e, turn in turns]
    listed = table(("Number", "Bench", "Cell", "Test", "When"), rows)
    answer(entries, listed if rows else "Nothing is queued. `cellbench run --queue` adds a test.")


@queue.command()
def start(
    bench: Annotated[str, typer.Argument(metavar="BENCH", help="As `cellbench queue` names it.")],
    detach: Detach = False,
    same_cell: SameCell = False,
) -> None:
    """Start a bench's first queued test. The others follow for as long as each completes."""
    from app.cli.watching import start_and_watch
    from app.workflows import queueing

    with open_store() as store:
        start_and_watch(
            store, lambda: queueing.start_next(store, bench, same_cell=same_cell), detach=detach
        )


@queue.command()
def remove(number: Annotated[int, typer.Argument(help="As `cellbench queue` lists it.")]) -> None:
    """Take a test out of its queue."""
    from app.workflows import queueing

    with open_store() as store:
        queueing.remove(store, number)
    answer({"number": number}, f"Test {number} is no longer queued.")


def _described(entry: "Queued", turn: "Turn | None" = None) -> dict[str, Any]:
    request = entry.request
    described = {
        "number": entry.id,
        "bench": entry.bench,
        "cell": request.cell,
        "name": request.name,
    }
    return described | {key: getattr(turn, key, None) for key in ("hold", "ends_at")}


@commands.command("on-end", rich_help_panel=PANEL)
def on_end(
    command: Annotated[
        str | None, typer.Argument(metavar="[COMMAND]", help="In quotes. Without it, shows it.")
    ] = None,
    clear: Annotated[bool, typer.Option("--clear", help="Run nothing from now on.")] = False,
) -> None:
    """Set the command that runs when a test ends or trips, such as one that sends mail."""
    from app.workflows import running

    with open_store() as store:
        if clear or command is not None:
            running.set_end_command(store, "" if clear else command or "")
        kept = running.end_command(store)
    answer(
        {"command": kept}, f"When a test ends: {kept}" if kept else "Nothing runs when a test ends."
    )
