"""The import dialog: the files, their cell, and how each is read."""

import os
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QCheckBox, QLabel

from app.gui.page import Page
from app.gui.pages._cell_name import CellName
from app.gui.pages.runs.looking import Look, look_at
from app.gui.pages.runs.preview import FilePreview
from app.gui.toolkit import dialogs, words
from app.gui.toolkit.forms import Form
from app.gui.toolkit.table import Column, Table
from app.gui.toolkit.tasks import Task
from app.gui.toolkit.widgets import GAP, STRETCH, Card, Choice, Line, column, label, row
from app.workflows.file_formats import ReadOptions
from app.workflows.importing import KINDS, Imported, import_files
from estimators.settings import Settings, setting


class _Facts(Settings):
    temperature_c: float | None = setting(
        None, "The temperature that the tests were run at", unit="°C", ge=-100, le=200
    )
    start_soc: float | None = setting(None, "The true SOC at the first sample", ge=0, le=1)


@dataclass(eq=False)
class File:
    path: Path
    name: str
    options: dict[str, str] = field(default_factory=dict)
    look: Look | None = None  # None until it has been read with its options
    last: Look | None = None  # the latest that had a preview

    @property
    def state(self) -> tuple[str, str]:
        """In a word, and its tone."""
        if self.look is None:
            return "Reading…", "muted"
        if self.look.found is None:
            return ("Question", "warning") if self.look.doubt else ("Unreadable", "danger")
        return ("Has notes", "warning") if self.look.found.warnings else ("Ready", "good")

    def fact(self, name: str) -> Any:
        return getattr(self.look and self.look.found, name, None)


_COLUMNS = (
    Column("File", lambda file: file.name),
    Column("Kind", lambda file: file.fact("kind"), words.kind),
    Column("°C", lambda file: file.fact("temperature_c"), "z.0f"),
    Column("State", lambda file: file.state[0], tone=lambda file: file.state[1]),
)


class Importer(dialogs.Dialog):
    """Reads the files one by one while the user fills it in. Nothing is stored before Import."""

    help_topic = "docs/window.md#importing"
    imported = Signal(list)  # of each file's name in the list, and its Imported

    def __init__(self, page: Page, paths: list[Path], preview: FilePreview) -> None:
        self._page, self.preview = page, preview
        self.files = [File(path, name) for path, name in zip(paths, _names(paths), strict=True)]
        self._task: Task | None = None
        self.table = Table[File](_COLUMNS, key=lambda file: file.path, tickable=True)
        self.table.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self._cell = name = CellName(page)
        self._is_new = Line("", "caption")
        kinds = [(words.kind(kind), str(kind)) for kind in KINDS]
        self._kind = Choice([("From the data", None), *kinds], name="Kind of test")
        self._facts = Form(_Facts)
        self._facts.fields["temperature_c"].hint("from each file")
        self._remember = QCheckBox("Remember my answers for files with the same columns")
        self._remember.setChecked(True)
        about = column(
            row(self._caption("Cell"), (self._cell, 1), gap=10),
            row(self._caption(""), (self._is_new, 1), gap=10),
            row(self._caption("Kind of test"), (self._kind, 1), gap=10),
            self._facts,
            gap=6,
        )
        left = Card((self.table, 1), about)
        left.setFixedWidth(420)
        super().__init__(
            page,
            "Import files",
            (row(left, (self.preview, 1), gap=GAP), 1),
            verb="Import",
            action=self._import,
        )
        self.buttons.insertLayout(0, row(self._remember, STRETCH))
        self.resize(min(page.window().width() - 120, 1400), min(page.window().height() - 40, 820))
        self._remember.hide()
        self.table.set_rows(self.files)
        self.table.tick(*paths)
        self.table.select(paths[0])
        self.table.selection_changed.connect(self._other_file)
        self.preview.settled.connect(self._settle)
        name.textChanged.connect(self._named)
        name.setFocus()
        page.destroyed.connect(self.deleteLater)  # hidden during an import, it would be left over
        self.finished.connect(lambda: self._task and self._task.drop())
        self._named()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._read_next()

    def _caption(self, text: str) -> QLabel:
        """As wide as the form's captions, so that the fields line up."""
        caption = label(text)
        caption.setMinimumWidth(caption.fontMetrics().horizontalAdvance("Temperature"))
        return caption

    def _named(self) -> None:
        name = self._cell.text().strip()
        if cell := self._cell.known_cell:
            text = f"The runs are added to {cell.name}{', which is archived' * cell.archived}."
        else:
            text = "This is a new cell." if name else "The cell that these files were measured on."
        self._is_new.setText(text)

    def _read_next(self) -> None:
        waiting = [f for f in (self.table.current(), *self.files) if f and f.look is None]
        if waiting and not (self._task and self._task.running):
            file, options = waiting[0], waiting[0].options
            self._task = self._page.context.tasks.run(
                partial(look_at, self._page.store, file.path, options),
                partial(self._read, file, options),
                failed=lambda e: self._read(file, options, Look(problem=dialogs.worded(e))),
                isolated=True,
                owner=self,
            )

    def _read(self, file: File, options: dict[str, str], look: Look) -> None:
        if options is file.options:
            file.look, file.last = look, look if look.preview else file.last
            if file.last is None and len(self.files) > 1:
                self.table.ticks.discard(file.path)
            self.table.set_rows(self.files)
            if file is self.table.current():
                self._show_file()
        self._read_next()

    def _show_file(self) -> None:
        if file := self.table.current():
            self.preview.show_file(file.look, file.last, file.options)

    def _other_file(self) -> None:
        self._show_file()
        self.preview.show_plot()

    def _settle(self, answers: dict[str, str | None]) -> None:
        """Answers hold for the files that are like this one; the sheet, for this one alone."""
        current = self.table.current()
        if current is None:
            return
        for file in [f for f in self.files if f is current or "sheet" not in answers]:
            if file is current or _alike(file, current):
                merged = file.options | answers
                file.options, file.look = {k: v for k, v in merged.items() if v}, None
        self._remember.show()
        self.problem.say("")
        self.table.set_rows(self.files)
        self._read_next()

    def _import(self) -> bool:
        facts, chosen = self._facts.value(), self.table.ticked()
        cell = self._cell.text().strip()
        if not cell or not chosen:
            ask = "Tick at least one file." if cell else "Name the cell that these files are of."
            self.problem.say(ask, "danger")
        elif unsettled := next((f for f in chosen if f.look and not f.look.found), None):
            self._point_at(unsettled)
        elif facts:
            work = partial(
                import_files,
                self._page.store,
                [file.path for file in chosen],
                cell,
                kind=self._kind.value(),
                options={f.path: ReadOptions.parse(f.options) for f in chosen if f.options},
                remember=self._remember.isChecked(),
                **facts.model_dump(),
            )
            # The dialog steps aside for the progress row, and comes back unless all goes well.
            self.hide()
            if self._task:
                self._task.drop()
                self._task = None
            task: Task = self._page.run(
                work,
                self._imported,
                title=f"Importing {words.count(len(chosen), 'file')}",
                isolated=True,
                failed=self._failed,
                ended=lambda: self.open() if task.cancelled else None,
            )
        return False

    def _point_at(self, file: File) -> None:
        self.table.select(file.path)
        self.table.scrollTo(self.table.currentIndex())
        self._show_file()
        self.problem.say(f"Settle how to read {file.name}, or untick it.", "danger")

    def _failed(self, error: Exception) -> None:
        self.open()
        if file := next((f for f in self.files if f.path == getattr(error, "path", None)), None):
            self._point_at(file)
        else:
            self.problem.say(f"Nothing was imported. {dialogs.worded(error)}", "danger")

    def _imported(self, imported: list[Imported]) -> None:
        self.accept()
        names = {file.path: file.name for file in self.files}
        self.imported.emit([(names[item.file], item) for item in imported])


def _alike(one: File, other: File) -> bool:
    """Whether they have the same columns, are read in the same way, and raise the same doubt."""
    first, second = (file.last and file.last.preview for file in (one, other))
    if not first or not second:
        return False
    same = first.headings == second.headings and first.guess == second.guess
    return same and bool(first.doubt) == bool(second.doubt)


def _names(paths: list[Path]) -> list[str]:
    """With as much of their folders as tells them apart."""
    try:
        common = os.path.commonpath([path.parent for path in paths])
    except ValueError:  # they are on several drives
        return [path.name for path in paths]
    return [path.relative_to(common).as_posix() for path in paths]
