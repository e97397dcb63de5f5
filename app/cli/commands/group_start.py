"""`cellbench run-many`: one test on several benches."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli._flags import CheckOnly, LiveFilters, ProtocolSettings, option
from app.cli.common import answer, assignments, open_store, progress_shown, table, tell

if TYPE_CHECKING:
    from app.workflows.group_start import Review, Started
    from app.workflows.monitoring import LiveStatus
    from db.store import Store

commands = typer.Typer()
_POLL_S = 0.25
_STOP_PATIENCE_S = 2.0


@commands.command("run-many", rich_help_panel="Benches and tests")
def run_many(
    protocol: Annotated[
        str, typer.Argument(metavar="PROTOCOL", help="A built-in test, a template or a file.")
    ],
    benches: Annotated[list[str], option("B", "A bench; repeat it with each --cell.", "--bench")],
    cells: Annotated[list[str], option("NAME", "The cell on that bench.", "--cell")],
    settings: ProtocolSettings = None,
    model: Annotated[
        str | None, option("ID", "For live SOC; newest gives each cell its own.")
    ] = None,
    filters: LiveFilters = None,
    start_soc: Annotated[
        float | None, option("X", "The true SOC of every cell now, 0-1, if it is known.")
    ] = None,
    name: Annotated[str, option("TEXT", "What to call the runs.")] = "",
    operator: Annotated[str, option("TEXT", "Who runs them; else your user name.")] = "",
    notes: Annotated[str, option("TEXT", "Kept with each run.")] = "",
    speed: Annotated[
        float | None, option("N", "Of the simulated benches: 1 is real time, 0 flat out.")
    ] = None,
    same_cells: Annotated[
        list[str] | None,
        option("NAME", "Confirm that this cell is in its holder; repeatable.", "--same-cell"),
    ] = None,
    check: CheckOnly = False,
    skip_refused: Annotated[
        bool, typer.Option("--skip-refused", help="Start the others, though some are refused.")
    ] = False,
    detach: Annotated[bool, typer.Option("--detach", help="Return once all have started.")] = False,
) -> None:
    """Run one test on several benches. All are checked before the first is started."""
    from app.errors import RefusalError
    from app.workflows import catalogue, group_start
    from app.workflows.filter_setup import set_up
    from app.workflows.models import chosen_id
    from app.workflows.running import RunRequest

    if len(benches) != len(cells):
        raise RefusalError("Give one --cell with each --bench, in the same order.")
    if model is None and filters:
        raise RefusalError("--filter needs a model. Add --model ID.")
    asked_at = time.time()
    with open_store() as store:
        model_id = model and chosen_id(store, model, *cells)
        request = RunRequest(
            protocol=protocol,
            bench=benches[0],
            cell=cells[0],
            settings=assignments(settings),
            name=name,
            operator=operator,
            notes=notes,
            start_soc=start_soc,
            estimation=set_up(store, model_id, filters or ()).to_dict() if model_id else {},
            speed=speed,
        )
        confirmed = {catalogue.find_cell(store, each).name for each in same_cells or ()}
        places = list(map(group_start.Place, benches, cells))
        found = group_start.review(store, request, places, own_models=model_id != model)
        reviews = list(map(_told, found))
        held = {each.place: why for each in reviews if (why := _objection(each, confirmed))}
        if check:
            _answer_checks(reviews, held)
            raise typer.Exit(bool(held))
        if held and not skip_refused:
            raise RefusalError(
                f"No test was started, since {len(held)} of {len(reviews)} did not pass their "
                "checks. Mend those, or start the others with --skip-refused."
            )
        passed = [r.confirmed(r.place.cell in confirmed) for r in reviews if r.place not in held]
        outcomes = {place: group_start.Started(place, None, why) for place, why in held.items()}
        with _stopped_by_ctrl_c(store, outcomes) as interrupted:
            for outcome in group_start.start(store, passed, since=asked_at):
                outcomes[outcome.place] = outcome
                tell(f"{_where(outcome)}: {outcome.refusal or 'started.'}")
            if not detach:
                tell("Ctrl-C stops them all; closing this terminal does not.")
                _wait(store, [each.run for each in outcomes.values() if each.run])
        never = "The start was interrupted."
        ordered = [
            outcomes.get(each.place) or group_start.Started(each.place, None, never)
            for each in reviews
        ]
        well = _answer_outcomes(store, ordered)
    raise typer.Exit(130 if interrupted else not well)


def _where(test: "Review | Started") -> str:
    return f"{test.place.cell} on {test.place.bench}"


def _told(review: "Review") -> "Review":
    found = [
        f"{'FAILED' if c.blocking else 'note'}: {c.message}" for c in review.checks if not c.ok
    ]
    tell("\n  ".join([f"{_where(review)}: {len(review.checks)} checks made.", *found]))
    return review


def _objection(review: "Review", confirmed: set[str]) -> str:
    if review.in_doubt and review.place.cell not in confirmed:
        return review.failed[0].message
    return review.refusal


def _answer_checks(reviews: list["Review"], held: dict[Any, str]) -> None:
    listed = [
        each.place._asdict()
        | {"ready": each.place not in held, "checks": [asdict(check) for check in each.checks]}
        for each in reviews
    ]
    rows = [(*each.place, held.get(each.place, "Ready to start.")) for each in reviews]
    answer(listed, table(("Bench", "Cell", "Result"), rows))


@contextmanager
def _stopped_by_ctrl_c(store: "Store", outcomes: dict[Any, "Started"]) -> Iterator[list[bool]]:
    """Ctrl-C, or being told to end, stops every test that has begun, and fills the list."""
    interrupted: list[bool] = []

    def interrupt(*_: object) -> None:
        if not interrupted:  # a second press must not break off the stopping
            interrupted.append(True)
            raise KeyboardInterrupt

    on_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main else ()
    before = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield interrupted
    except KeyboardInterrupt:
        interrupted.append(True)
        _stop(store, [each.run for each in outcomes.values() if each.run])
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _stop(store: "Store", run_ids: list[str]) -> None:
    """As in `run`, a test that does not answer gets the emergency stop."""
    from app.errors import RefusalError
    from app.workflows import monitoring, steering

    for run_id in run_ids:
        steering.withdraw(run_id)
    until_s = time.monotonic() + _STOP_PATIENCE_S
    for run_id in run_ids:
        while (live := monitoring.status(store, run_id)).active or live.activity == "switching off":
            if time.monotonic() > until_s:
                with suppress(RefusalError):  # it has just ended
                    steering.emergency_stop(run_id=run_id)
                break
            time.sleep(_POLL_S)


def _wait(store: "Store", run_ids: list[str]) -> None:
    from app.workflows import monitoring

    said: set[str] = set()
    with progress_shown() as progress:
        while going := [
            live for run in run_ids if not (live := monitoring.status(store, run)).settled
        ]:
            for notice in {_notice(live) for live in going} - said - {""}:
                said.add(notice)
                tell(notice)
            least = min(live.fraction or 0.0 for live in going)
            progress(least, f"{len(going)} of {len(run_ids)} still going")
            time.sleep(_POLL_S)


def _notice(live: "LiveStatus") -> str:
    asked = live.question and f"{live.question} To confirm: cellbench confirm {live.run[:8]}"
    notice = live.alarm or asked or live.waiting
    return notice and f"{live.description}: {notice}"


def _answer_outcomes(store: "Store", outcomes: list["Started"]) -> bool:
    """Returns whether every test is going or has completed."""
    from app.workflows import monitoring, results

    listed, well = [], True
    for each in outcomes:
        status, told = "refused", each.refusal
        live = monitoring.status(store, each.run) if each.run else None
        if live:
            status = live.status
            result = "" if live.active else results.result_of(store, live.run)
            told = " ".join(
                filter(None, [live.alarm, live.outcome * (status != "completed"), result])
            )
        well &= bool(live and not live.alarm and (live.active or status == "completed"))
        listed.append(each.place._asdict() | {"run": each.run, "status": status, "result": told})
    rows = [
        (e["bench"], e["cell"], e["run"] and e["run"][:8], e["status"], e["result"]) for e in listed
    ]
    answer(listed, table(("Bench", "Cell", "Run", "Status", "Result"), rows))
    return well
