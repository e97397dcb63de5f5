"""The dialog that starts following a cycler's file."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtWidgets import QFormLayout, QLineEdit

from app.gui import _followed_files
from app.gui.errands import IMPORTING
from app.gui.page import Page
from app.gui.pages._cell_name import CellName
from app.gui.toolkit import dialogs
from app.gui.toolkit.forms import Form
from app.gui.toolkit.widgets import STRETCH, button, column, label, row
from app.workflows import catalogue
from estimators.settings import Settings, setting

if TYPE_CHECKING:
    from app.gui.pages.runs.looking import Look
    from app.gui.pages.runs.preview import FilePreview

_ABOUT = (
    "Cellbench reads the text or CSV export that your cycler's own software is writing, stores it "
    "as a run, and shows its SOC. It does not control the cycler, and enforces no limits."
)
_TEXT_FILES = "Text exports (*.csv *.txt *.tsv *.mpt *.dat);;All files (*)"


class _Facts(Settings):
    temperature_c: float | None = setting(None, "The test's temperature", unit="°C")
    start_soc: float | None = setting(None, "The true SOC at the file's first row", ge=0, le=1)


class FollowDialog(dialogs.Dialog):
    """With the file and cell of a run that is being followed, it changes how that is read."""

    help_topic = "docs/follow.md"

    def __init__(
        self, page: Page, file: str = "", cell: str = "", options: dict[str, str] | None = None
    ) -> None:
        self._page = page
        self._options = options or {}
        self._preview: FilePreview | None = None
        self._last: Look | None = None
        self._file = QLineEdit(file, placeholderText="It need not be there yet")
        self._cell = CellName(page)
        self._cell.setText(cell or self._cell.text())
        self._file.setAccessibleName("File")
        self._facts = Form(_Facts)
        self._facts.fields["temperature_c"].hint("from the file")
        form = QFormLayout()
        form.setHorizontalSpacing(10)
        caption = label("File")  # as wide as the widest of the form below, so that they line up
        caption.setMinimumWidth(caption.fontMetrics().horizontalAdvance("Temperature"))
        form.addRow(caption, row((self._file, 1), button("Browse…", self._browse)))
        form.addRow("Cell", self._cell)
        self._room = column()
        items = label(_ABOUT, "muted", wrap=True), form, self._facts, (self._room, 1)
        super().__init__(
            page, "Follow a file", *items, verb="Follow", action=self._begin, width=620
        )
        self._show_columns = button("Columns and units…", self.show_columns)
        self.buttons.insertLayout(0, row(self._show_columns, STRETCH))
        self._file.textChanged.connect(self._other_file)

    def show_columns(self) -> None:
        """Show how the file would be read, with the choices that settle a doubt."""
        if (path := self._path()) is None:
            return
        if self._preview is None:
            with IMPORTING:
                from app.gui.pages.runs.preview import FilePreview
            self._preview = FilePreview()
            self._preview.settled.connect(self._settle)
            self._room.addWidget(self._preview)
            self._show_columns.hide()
            window = self._page.window()
            self.resize(min(window.width() - 120, 1000), min(window.height() - 40, 820))
        work = partial(_followed_files.look, self._page.store, path, self._options)
        tasks = self._page.context.tasks
        tasks.run(work, self._looked, failed=self.fail, isolated=True, owner=self, key="look")

    def _path(self) -> Path | None:
        text = self._file.text().strip().strip('"')  # Explorer's "Copy as path" adds quotes
        self.problem.say("" if text else "Choose the file that the cycler writes.", "danger")
        return Path(text).expanduser() if text else None

    def _browse(self) -> None:
        if path := dialogs.file_to_open(self, "The file that the cycler writes", _TEXT_FILES):
            self._file.setText(str(path))

    def _other_file(self) -> None:
        self._options, self._last = {}, None
        if self._preview:
            self.show_columns()

    def _looked(self, look: "Look") -> None:
        self._last = look if look.preview else self._last
        if self._preview:
            self._preview.show_file(look, self._last, self._options)

    def _settle(self, answers: dict[str, str | None]) -> None:
        self._options = {name: value for name, value in (self._options | answers).items() if value}
        self.show_columns()

    def _begin(self) -> bool:
        path, cell, facts = self._path(), self._cell.text().strip(), self._facts.value()
        if path and not cell:
            self.problem.say("Name the cell that the cycler is testing.", "danger")
        elif path and facts:
            work = partial(
                _followed_files.begin,
                self._page.store,
                path,
                cell,
                answers=self._options,
                **facts.model_dump(),
            )
            self.ok.setEnabled(False)
            self._page.context.tasks.run(
                work,
                self._begun,
                title=f"Opening {path.name}",
                isolated=True,
                owner=self,
                failed=self._refused,
                ended=partial(self.ok.setEnabled, True),
            )
        return False

    def _refused(self, error: Exception) -> None:
        if hasattr(error, "doubt"):
            self.show_columns()
            self.problem.say("Settle how to read the file, and then follow it.", "danger")
        else:
            self.fail(error)

    def _begun(self, begun: tuple[catalogue.Run, list[str]]) -> None:
        context, (run, warnings) = self._page.context, begun
        self.accept()
        context.changed()
        context.go("live", run_id=run.id)
        if warnings:
            context.warn(" ".join(warnings))
