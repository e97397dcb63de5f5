"""The dialog that edits one filter's settings."""

from collections.abc import Callable, Mapping
from typing import Any

from PySide6.QtWidgets import QWidget

from app.gui.pages.filter_form import FilterForm
from app.gui.toolkit.dialogs import Dialog
from app.gui.toolkit.widgets import Card, scrolled
from estimators.filters.registry import Choice


def edit_filter(
    parent: QWidget,
    choice: Choice,
    tuned: Mapping[str, Any] | None,
    done: Callable[[Choice], object],
) -> None:
    """`tuned` is what the model holds for this filter, if anything."""
    form = FilterForm(choice, tuned)

    def apply() -> bool:
        if edited := form.choice():
            done(edited)
        return edited is not None

    dialog = Dialog(parent, form.kind.title, (Card(scrolled(form)), 1), verb="Apply", action=apply)
    dialog.resize(560, 600)
    dialog.open()
