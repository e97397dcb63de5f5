"""Start-up and shutdown of the window, from opening the database to closing it."""

import signal
from pathlib import Path

from PySide6.QtCore import QEvent, QTimer
from PySide6.QtWidgets import QApplication

from app.folders import database_location
from app.gui.context import Context
from app.gui.frame import _backups
from app.gui.toolkit.dialogs import Dialog, database_to_use, worded
from app.gui.toolkit.memory import memory
from app.gui.toolkit.tasks import Tasks
from app.gui.toolkit.theme import theme
from app.gui.toolkit.widgets import button, label
from app.gui.upkeep import kept_up
from app.gui.window import Window
from app.workflows.catalogue import Store, is_archive_address, open_to_browse

_Banners = list[tuple[str, str]]  # texts and their tones


def run(
    application: QApplication, database: str | None, *, demo: bool, demo_out: Path | None
) -> int:
    theme.apply(str(memory().value("theme", "system")))
    location = database_location(database)
    told: _Banners = []
    while (store := _opened(location, told)) is not None:
        with store:
            status, backup = _show(application, store, told, demo=demo, demo_out=demo_out)
        if backup is None or store.path is None:
            return status
        # A database can be replaced only while nothing has it open, so the window begins anew.
        location, demo, told = str(store.path), False, _backups.restore(store.path, backup)
    return 1


def _show(
    application: QApplication, store: Store, told: _Banners, *, demo: bool, demo_out: Path | None
) -> tuple[int, Path | None]:
    """Returns the exit status, and the backup that the user wants restored, if any."""
    context, wanted = Context(store, Tasks()), []

    def restore(backup: Path) -> None:
        wanted.append(backup)
        application.exit()

    with kept_up(context.fail):
        window = Window(context)
        window.show()
        context.restore_wanted.connect(restore)
        context.go(window.first_page())
        for banner in told:
            context.warned.emit(*banner)
        if demo:
            window.demo.start(demo_out)
        _backups.AutomaticBackups(window, context)
        QTimer.singleShot(300, window, window.pages.preload)
        signal.signal(signal.SIGINT, lambda *_: application.exit(130))
        try:
            return application.exec(), next(iter(wanted), None)
        finally:
            window.hide()
            context.close()
            if wanted:  # none of its timers may open the database again
                window.pages.leave()
                window.deleteLater()
                application.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def open_store(location: str) -> Store | None:
    """The database, or the one that the user chooses in its place; None if they give up."""
    return _opened(location, [])


def _opened(location: str, told: _Banners) -> Store | None:
    """As `open_store`. `told` is kept up to date with the outcome of any restore."""
    while True:
        try:
            return open_to_browse(location)
        except Exception as error:
            problem = " ".join([*(text for text, _ in told), worded(error)])
        choose_another, backup = _ask_for_remedy(location, problem)
        if backup:
            told[:] = _backups.restore(Path(location), backup)
        elif choose_another:
            title = "Choose a database, or name a new one"
            location, told[:] = str(database_to_use(None, title) or location), []
        else:
            return None


def _ask_for_remedy(location: str, problem: str) -> tuple[bool, Path | None]:
    """Whether to choose another database; or the backup to restore in this one's place."""
    title, chosen = "The database cannot be opened", []
    dialog = Dialog(None, title, label(problem, wrap=True), verb="Choose another…", width=560)

    def use(backup: Path) -> None:
        chosen.append(backup)
        dialog.reject()

    def pick() -> None:
        _backups.RestoreDialog(dialog, Tasks(), Path(location), use).open()

    theme.dress(dialog)
    dialog.cancel.setText("Quit")
    if not is_archive_address(location):
        dialog.buttons.insertWidget(0, button("Restore a backup…", pick))
    return bool(dialog.exec()), next(iter(chosen), None)
