"""The New test page: choose a cell, a bench and a protocol; see the plan; start or queue it."""

from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QGridLayout, QTabWidget, QWidget

from app.errors import RefusalError
from app.gui.context import Context
from app.gui.page import Page
from app.gui.pages.estimator import Estimator, Picked
from app.gui.pages.new_test._cell_picker import CellPicker
from app.gui.pages.new_test.bench_assignment import AssignmentDialog
from app.gui.pages.new_test.chooser import RECORD, Chooser
from app.gui.pages.new_test.group_review import GroupDialog
from app.gui.pages.new_test.plan import PlanCard
from app.gui.pages.new_test.planning import Preview, preview
from app.gui.pages.new_test.starting import QueueDialog, StartDialog
from app.gui.toolkit import dialogs
from app.gui.toolkit.forms import Form
from app.gui.toolkit.latest import Latest
from app.gui.toolkit.search import SearchChoice
from app.gui.toolkit.widgets import (
    STRETCH,
    Card,
    Choice,
    Empty,
    OrEmpty,
    button,
    column,
    label,
    scrolled,
    split,
)
from app.workflows import catalogue
from app.workflows.bench_replay import PREFIX as REPLAY
from app.workflows.benches import list_benches, replay_bench
from app.workflows.catalogue import ACTIVE, Kind
from app.workflows.filter_setup import set_up
from app.workflows.group_start import Place
from app.workflows.protocols import Problem
from app.workflows.running import RunRequest
from estimators.settings import Settings, setting

_SPEEDS = [("Real time", 1.0), *((f"{n} times real time", float(n)) for n in (10, 60, 300, 1000))]
_SPEEDS.append(("As fast as possible", 0.0))
_TYPING_PAUSE_MS = 200
_ABOUT_SOC = (
    "With a model, a filter estimates the SOC while the test runs. It only watches: no step and no "
    "limit depends on it. You can change both during the test."
)


class _Details(Settings):
    name: str | None = setting(None, "What to call the run; otherwise the test's name")
    operator: str | None = setting(None, "Who runs it; otherwise your user name")
    notes: str | None = setting(None, "Anything worth keeping with the run")
    start_soc: float | None = setting(None, "The cell's true SOC now, if you know it", ge=0, le=1)
    on_end: str | None = setting(None, "A command for the end of this test, in place of the usual")


class NewTestPage(Page):
    """It starts from the cell and bench in hand. From the user's first change until the test is
    started or queued, it holds its own, whatever is looked at on other pages meanwhile."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._speeds: dict[str, float] = {}  # of the benches that have one
        self._files: list[str] = []
        self._newest_model: str | None = None
        self._held = self._arriving = False
        self._ready: tuple[RunRequest, Preview] | None = None
        self._cell, self._bench = CellPicker(context), SearchChoice(name="Bench")
        self._speed, self._recording = Choice(_SPEEDS, name="Speed"), SearchChoice(name="Recording")
        self._bench.setPlaceholderText("Choose a bench")
        self._recording.setPlaceholderText("Choose a recording")
        self.chooser, self.estimator, self.plan = (
            Chooser(context),
            Estimator(self.store),
            PlanCard(),
        )
        self._details = Form(_Details, captions={"name": "Run name", "on_end": "End command"})
        self._queue = button(
            "Add to queue…", self._ask_to_queue, tip="Run it after the bench's other tests"
        )
        self._several = button(
            "Several benches…", self._ask_for_places, tip="Start this test on several at once"
        )
        self._places: dict[str, str] = {}  # cells' ids by bench, of a review that was left
        self._start = button("Start…", self._ask_to_start, "primary")
        self._empty = Empty(
            "A test needs a cell",
            "Add one first, with the limits from its data sheet.",
            button("Add a cell…", self._to_cells, "primary"),
            picture="cells",
        )
        self._body = OrEmpty(
            split("new_test", (self._choices(), 450), (self.plan, 710)), self._empty
        )
        self.lay_out(
            "New test",
            "Nothing is switched on until the checks have passed and you press Start",
            (self._body, 1),
            actions=(self._several, self._queue, self._start),
        )
        self._planner = Latest(context.tasks, self, self._planned, self._unplannable)
        self._pause = QTimer(self, singleShot=True, interval=_TYPING_PAUSE_MS)
        self._pause.timeout.connect(self._plan)
        self._cell.chosen.connect(self._cell_chosen)
        self._bench.activated.connect(self._bench_chosen)
        self._recording.activated.connect(self._edited)
        self._speed.activated.connect(self._edited)
        for part in (self._cell, self.chooser, self._details, self.estimator):
            part.changed.connect(self._edited)

    def _choices(self) -> Card:
        grid = QGridLayout()
        grid.setColumnStretch(1, 1)
        self._lines: dict[str, list[QWidget]] = {
            "Cell": [self._cell],
            "Bench": [self._bench],
            "Recording": [self._recording, button("File…", self._choose_recording)],
            "Speed": [self._speed],
            "Test": [self.chooser.choice, self.chooser.menu_button],
        }
        for line, (caption, parts) in enumerate(self._lines.items()):
            parts.insert(0, label(caption))
            for place, part in enumerate(parts):
                grid.addWidget(part, line, place, 1, 2 if place == 1 and len(parts) == 2 else 1)
        grid.addWidget(self._cell.remark, len(self._lines), 0, 1, 3)
        self._tabs = QTabWidget()
        self._tabs.addTab(scrolled(self.chooser), "Settings")
        self._tabs.addTab(self.chooser.steps, "Steps")
        about = label(_ABOUT_SOC, "muted", wrap=True)
        self._tabs.addTab(scrolled(column(about, self.estimator, STRETCH)), "Live SOC")
        self._tabs.addTab(scrolled(column(self._details, STRETCH)), "Details")
        return Card(grid, (self._tabs, 1))

    def enter(self) -> None:
        self._arriving = True

    def refresh(self) -> None:
        held, before = self._held, self._choices_made()
        follow, self._arriving = self._arriving and not held, False
        known = catalogue.list_cells(self.store)
        for each in (self._several, self._queue, self._start):
            each.setVisible(bool(known))
        self._body.show_content(known)
        self._cell.offer(known, self.context.cell_id if follow else None)
        benches = [entry.bench for entry in list_benches() if entry.bench]
        self._speeds = {
            b.name: b.simulation.speed for b in benches if b.simulation and b.needs_serving
        }
        named = [
            (b.name + " (simulated)" * (b.simulated and "simulated" not in b.name), b.name)
            for b in benches
        ]
        named.append(("Replay of a recording", REPLAY))
        self._bench.offer(named, self.context.bench if follow else None)
        self.chooser.refresh()
        self._show_cell(afresh=before[0] != self._cell.cell_id, newest_model=follow)
        if before[1] != self._bench.value():
            self._show_bench()
        if before != self._choices_made():
            self._changed()
        self._held = held
        self._pause.start()  # the limits, or what the bench is doing, may have changed

    def _choices_made(self) -> tuple[object, ...]:
        lists = self._bench, self._recording, self.chooser.choice
        return self._cell.cell_id, *(each.value() for each in lists)

    def open(self, **arguments: Any) -> None:
        """Takes a `cell`'s id, a `bench`'s name, or a run to `replay` (empty to choose one)."""
        run_id = arguments.get("replay")
        replayed = catalogue.find_run(self.store, run_id) if run_id else None
        if cell_id := replayed.cell_id if replayed else arguments.get("cell"):
            self._cell.choose(cell_id)
        if run_id:
            self._offer_recordings(run_id)
        if bench := REPLAY if "replay" in arguments else arguments.get("bench"):
            self._bench.unchoose()
            self._bench.set_value(bench)
            self._bench_chosen()

    def leave(self) -> None:
        self.chooser.keep_drafts()

    def _to_cells(self) -> None:
        self.context.go("cells", add=True)

    def _cell_chosen(self) -> None:
        self.context.cell_id = self._cell.cell_id or self.context.cell_id
        self._show_cell(afresh=True)
        self._edited()

    def _show_cell(self, *, afresh: bool, newest_model: bool = False) -> None:
        cell = self._cell.cell
        self.chooser.limits = catalogue.limits_of(cell) if cell and cell.limits else None
        newest = self.estimator.offer_models(self._cell.cell_id, "None")
        if afresh or (newest_model and newest != self._newest_model):
            self.estimator.show_picked(Picked(newest))
            self._newest_model = newest
        if afresh:
            self._recording.offer([])
        self._offer_recordings()

    def _offer_recordings(self, chosen: str | None = None) -> None:
        cell_id, kept = self._cell.cell_id, chosen or self._recording.value()
        own = catalogue.list_runs(self.store, cell_id, archived=True) if cell_id else []
        ended = [r for r in own if r.status not in ACTIVE and (not r.archived or r.id == kept)]
        ended.sort(key=lambda run: run.kind != Kind.DRIVE)
        files = [(Path(name).name, name) for name in self._files]
        self._recording.offer([*((run.name, run.id) for run in ended), *files], chosen)

    def _choose_recording(self) -> None:
        if path := dialogs.file_to_open(self, "Choose a cycler's file to replay"):
            self._files.append(str(path))
            self._offer_recordings(str(path))
            self._edited()

    def _bench_chosen(self) -> None:
        self.context.bench = self._bench.value()
        self._show_bench()
        self._edited()

    def _show_bench(self) -> None:
        name = self._bench.value()
        replay = name == REPLAY
        shown = {"Recording": replay, "Test": not replay, "Speed": replay or name in self._speeds}
        for caption, visible in shown.items():
            for part in self._lines[caption]:
                part.setVisible(visible)
        if replay == self._tabs.isTabVisible(0):
            for tab in (0, 1):
                self._tabs.setTabVisible(tab, not replay)
            self._tabs.setCurrentIndex(2 if replay else 0)
        speed = self._speeds.get(name, 60.0)
        own = [(f"{speed:g} times real time", speed)] * all(speed != each for _, each in _SPEEDS)
        self._speed.offer(own + _SPEEDS, speed)

    def _edited(self) -> None:
        self._held = True
        self._changed()

    def _changed(self) -> None:
        """Until the plan is of what the page shows, nothing can be started."""
        self._set_ready(None)
        self._planner.ask(None)
        self._pause.start()

    def _set_ready(self, ready: tuple[RunRequest, Preview] | None) -> None:
        self._ready = ready
        self._start.setEnabled(ready is not None)
        self._queue.setEnabled(ready is not None)
        self._several.setEnabled(ready is not None and self._bench.value() != REPLAY)

    def _request(self) -> RunRequest:
        bench, details = self._bench.value(), self._details.value()
        cell, fields = self._cell.settled(), self.chooser.request_fields()
        if bench is None or (bench != REPLAY and self.chooser.choice.value() is None):
            raise RefusalError(f"Choose a {'test' if bench else 'bench'}.")
        if bench == REPLAY:
            if (source := self._recording.value()) is None:
                raise RefusalError("Choose a run of this cell to replay, or a file.")
            name = self._recording.currentText()
            bench = replay_bench(source).model_copy(update={"name": f"{REPLAY}{name}"})
            fields = {"protocol": RECORD, "name": f"Replay of {name}"}
        if fields is None or details is None:
            tab = "Settings" if fields is None else "Details"
            raise RefusalError(f"Mend what is marked under {tab}.")
        has_speed = self._bench.value() in (REPLAY, *self._speeds)
        return RunRequest(
            bench=bench,
            cell=cell.name,
            speed=self._speed.value() if has_speed else None,
            **fields | details.model_dump(exclude_none=True),
        )

    def _plan(self) -> None:
        try:
            request = self._request()
        except RefusalError as error:
            self.plan.show_nothing(str(error))
        else:
            self._planner.ask(partial(preview, self.store, request))

    def _planned(self, planned: Preview) -> None:
        self.plan.show_preview(planned)
        if self._bench.value() != REPLAY:
            self.chooser.show_preview(planned)
        self._set_ready((planned.request, planned) if planned.request else None)

    def _unplannable(self, error: Exception) -> None:
        self._planned(Preview(None, [Problem(0, dialogs.worded(error))]))

    def _with_filters(self, request: RunRequest) -> RunRequest:
        picked = self.estimator.picked
        if picked.model_id is None:
            return request
        setup = set_up(self.store, picked.model_id, picked.filters, soc0=picked.soc0)
        return request.model_copy(update={"estimation": setup.to_dict()})

    def _ask_to_start(self) -> None:
        self._confirm(StartDialog)

    def _ask_to_queue(self) -> None:
        self._confirm(QueueDialog)

    def _confirm(self, kind: type[StartDialog] | type[QueueDialog]) -> None:
        if self._ready and not dialogs.is_open():
            request, planned = self._ready
            dialog = kind(self, self.context, self._with_filters(request), planned)
            dialog.accepted.connect(self._under_way)
            dialog.open()

    def _ask_for_places(self) -> None:
        if self._ready and self._cell.cell_id and not dialogs.is_open():
            request, planned = self._ready
            chosen = {
                bench: id_ for bench, id_ in self._places.items() if id_ != self._cell.cell_id
            }
            chosen[planned.bench] = self._cell.cell_id
            # A name that was made from the steps gives this cell's amperes, so each gets its own.
            given = self._request().name
            test = f"“{planned.name}”" if given == request.name else "these steps"
            request = self._with_filters(request).model_copy(update={"name": given})
            review = partial(self._review_group, request, test)
            AssignmentDialog(self, self.context, test, chosen, review).open()

    def _review_group(self, request: RunRequest, test: str, places: list[Place]) -> None:
        store, model_id = self.store, request.estimation.get("model")
        self._places = {bench: catalogue.find_cell(store, cell).id for bench, cell in places}
        # Another cell's model was chosen on purpose, and so serves all.
        own = (
            bool(model_id)
            and catalogue.find_model(store, str(model_id)).cell_id == self._cell.cell_id
        )
        dialog = GroupDialog(self, self.context, test, request, places, own_models=own)
        dialog.accepted.connect(self._under_way)
        dialog.open()

    def _under_way(self) -> None:
        """What was true of this run alone must not pass to the next."""
        self.chooser.note_used()
        for name in ("name", "start_soc"):
            self._details.fields[name].write(None)
        self.context.cell_id, self.context.bench = self._cell.cell_id, self._bench.value()
        self._held, self._places = False, {}
        self._changed()
