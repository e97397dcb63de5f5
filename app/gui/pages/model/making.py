"""The fit dialog, and the import of a parameter table as a model."""

from collections.abc import Callable, Collection
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import create_model
from PySide6.QtWidgets import QCheckBox

from app.gui.page import Page
from app.gui.pages.logs import RUN_COLUMNS, tick_buttons
from app.gui.pages.subject import SubjectPage
from app.gui.toolkit import dialogs, words
from app.gui.toolkit.forms import Form
from app.gui.toolkit.table import Column, Table
from app.gui.toolkit.widgets import GAP, STRETCH, Card, Choice, Note, label, row
from app.workflows.catalogue import Run
from app.workflows.fitting import Readiness, fit
from app.workflows.models import ModelView, import_model
from app.workflows.sources import split_id
from estimators.fitting.settings import FitSettings
from estimators.settings import Settings, setting

_Named = create_model(
    "_Named", __base__=FitSettings, name=(str, setting("", "What the model is called in lists"))
)


class _Row(NamedTuple):
    """A run or, of one that holds several, a test."""

    id: str
    name: str
    kind: str
    temperature_c: float | None
    duration_s: float
    simulated: bool
    began_at: datetime | None


_COLUMNS = (
    *RUN_COLUMNS[:-1],
    Column("Date", lambda row: row.began_at, lambda at: words.moment(at)[:10]),
    RUN_COLUMNS[-1],
)


def _rows_of(run: Run, state: Readiness) -> list[_Row]:
    tests = [entry for entry in state.tests.get(run.id, ()) if entry.number]
    return [
        _Row(
            entry.source(run),
            f"{run.name} #{entry.number}",
            entry.kind,
            entry.temperature_c,
            entry.duration_s,
            run.simulated,
            state.dates.get(entry.source(run)),
        )
        for entry in tests
    ] or [
        _Row(
            run.id,
            run.name,
            run.kind,
            run.temperature_c,
            run.duration_s,
            run.simulated,
            run.started_at,
        )
    ]


class FitDialog(dialogs.Dialog):
    """It starts from the runs and settings of `like`, or else from the usual ones."""

    def __init__(
        self,
        page: SubjectPage,
        cell_id: str,
        state: Readiness,
        like: ModelView | None,
        left_out: Collection[str],
        done: Callable[[ModelView], object],
    ) -> None:
        self._page, self._cell_id, self._left_out, self._done = page, cell_id, left_out, done
        self._usual = set(state.default_tests)
        ticked = set(like.tests) if like and like.runs else self._usual
        rows = [row for run in page.runs for row in _rows_of(run, state)]
        # A run that is ticked whole has all its tests ticked.
        ticked = {row.id for row in rows if {row.id, split_id(row.id)[0]} & ticked}
        self.table = Table[_Row](_COLUMNS, key=lambda row: row.id, tickable=True)
        self._rows = rows
        self._list(ticked)
        self._check_ups = state.check_ups
        titles = [(each.title.capitalize(), n) for n, each in enumerate(state.check_ups)]
        self._check_up = Choice(titles[::-1], name="Check-up")
        self._check_up.setMinimumWidth(230)
        self._check_up.setToolTip("The cell was tested at several ages. A model is of one of them.")
        own = (n for n, each in enumerate(state.check_ups) if ticked & set(each.default_tests))
        self._check_up.set_value(max(own, default=state.check_up - 1))
        self._check_up.activated.connect(self._tick_check_up)
        kept = like.stored.settings if like else {}
        self._form = Form(
            _Named,
            {name: kept[name] for name in FitSettings.model_fields if name in kept},
            wide=("name",),
            captions={"rc": "RC pairs", "ocv": "OCV from", "polynomial": "As polynomials"},
        )
        for name, hint in (
            ("name", "optional"),
            ("rc", "fitted"),
            ("capacity_ah", "measured"),
        ):
            self._form.fields[name].hint(hint)
        self._method, self._count = label("", "muted", wrap=True), label("", "caption")
        remarks = [f"Still needed: {text}" for text in state.lacking] + state.advice
        if len(state.check_ups) > 1:
            remarks.insert(
                0, f"The cell was tested at {len(state.check_ups)} ages: fit one at a time."
            )
        remarks += [f"{words.count(len(left_out), 'pulse')} will be left out."] * bool(left_out)
        self._everything = QCheckBox("Fit on everything")
        self._everything.setToolTip(
            "The drive cycles are fitted too, which helps most in the cold. Each is then checked "
            "by a further fit without it, so this takes several times as long."
        )
        self._everything.setChecked(bool(kept.get("everything")))
        self._everything.clicked.connect(self._tick_cycles)
        runs = Card(
            (self.table, 1),
            self._everything,
            tick_buttons(self.table, self._count),
            title="Runs to fit",
            actions=[self._check_up],
        )
        self._check_up.setVisible(len(titles) > 1)
        self._everything.setVisible(any(each.drive_cycles for each in state.check_ups))
        settings = Card(self._form, self._method, STRETCH, title="Settings")
        super().__init__(
            page,
            "Fit a model",
            (row((runs, 3), (settings, 2), gap=GAP), 1),
            Note(" ".join(remarks), "warning" if state.lacking or state.shortfall else "accent"),
            verb="Fit",
            action=self._fit,
        )
        self.resize(980, 560)
        self._form.changed.connect(self._explain)
        self.table.ticks_changed.connect(self._explain)
        self._explain()

    def _list(self, ticked: set[str]) -> None:
        self.table.set_rows(sorted(self._rows, key=lambda row: row.id not in ticked))
        self.table.tick(*ticked)

    def _tick_check_up(self) -> None:
        self._list(set(self._check_ups[self._check_up.value()].default_tests))
        self.table.scrollToTop()
        self._tick_cycles(self._everything.isChecked())

    def _tick_cycles(self, wanted: bool) -> None:
        ticked, own = set(self.table.ticks), self._check_ups[self._check_up.value()]
        cycles = set(own.drive_cycles)
        self.table.tick(
            *(ticked | cycles if wanted else ticked - (cycles - set(own.default_tests)))
        )
        self._explain()

    def _explain(self) -> None:
        method = self._form.fields["method"]
        told = (part.partition(": ") for part in (method.info.description or "").split("; "))
        text = next((text for name, _, text in told if name == method.read()), "")
        self._method.setText(text and f"The {method.read()} method: {text}.")
        check = "Each cycle is left out in turn." if self._everything.isChecked() else ""
        check = check or "Other drive cycles check the fit."
        self._count.setText(f"{len(self.table.ticked())} ticked. {check}")

    def _fit(self) -> bool:
        values, chosen = self._form.value(), [run.id for run in self.table.ticked()]
        if not chosen:
            self.problem.say("Tick the runs to fit: C/20 and HPPC tests are best.", "danger")
        if values is None or not chosen:
            return False
        settings = values.model_dump()
        everything = self._everything.isChecked()
        work = partial(
            fit,
            self._page.store,
            self._cell_id,
            run_ids=None if set(chosen) == self._usual and not everything else chosen,
            everything=everything,
            name=settings.pop("name"),
            settings=FitSettings.parse(settings),
            left_out=sorted(self._left_out),
        )
        _store(self._page, work, self._done, "Fitting")
        return True


class _Table(Settings):
    cell: str = setting(..., "The cell that it describes; a new name makes a new cell")
    name: str = setting("", "What the model is called in lists")
    capacity_ah: float | None = setting(None, "If the table does not say", unit="Ah", gt=0)
    temperature_c: float | None = setting(None, "If the table does not say", unit="°C")


def ask_to_import(page: SubjectPage, path: Path, done: Callable[[ModelView], object]) -> None:
    form = Form(_Table, {"cell": page.cell.name if page.cell else "", "name": path.stem})
    for name in ("capacity_ah", "temperature_c"):
        form.fields[name].hint("from the file")

    def finished(view: ModelView) -> None:
        dialog.accept()
        done(view)

    def take() -> bool:
        if values := form.value():
            dialog.ok.setEnabled(False)
            _store(
                page,
                partial(import_model, page.store, path, **values.model_dump()),
                finished,
                f"Reading {path.name}",
                failed=dialog.fail,
                ended=lambda: dialog.ok.setEnabled(True),
                owner=dialog,
            )
        return False

    dialog = dialogs.Dialog(
        page, f"Import {path.name} as a model", form, verb="Import", action=take
    )
    dialog.open()


def _store(
    page: Page,
    work: Callable[..., ModelView],
    done: Callable[[ModelView], object],
    title: str,
    **options: Any,
) -> None:
    page.context.write(work, done, title=title, isolated=True, **{"owner": page} | options)
