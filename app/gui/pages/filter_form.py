"""The form for one filter's settings, and the preset that they start from."""

from collections.abc import Mapping
from typing import Any

from PySide6.QtWidgets import QWidget

from app.gui.toolkit.forms import Form
from app.gui.toolkit.widgets import STRETCH, Choice, column, label, row
from estimators.filters import registry
from estimators.filters.kind import DEFAULT_PRESET


class FilterForm(QWidget):
    """`tuned` is what the model holds for this filter, if anything."""

    def __init__(self, choice: registry.Choice, tuned: Mapping[str, Any] | None) -> None:
        super().__init__()
        self.kind, self._tuned = registry.find(choice.name), tuned
        starts: dict[str | None, str] = {None: "As tuned for this model"} if tuned else {}
        starts[DEFAULT_PRESET if tuned else None] = "The defaults"
        starts |= {name: f"The {name}'s settings" for name in self.kind.presets}
        self._preset = Choice(((text, name) for name, text in starts.items()), name="Start from")
        self._preset.set_value(choice.preset)
        values = {**self._start(), **choice.settings}
        # A minor setting shows only once something has changed it.
        minor = [
            name
            for name, default in self.kind.settings()
            if not self.kind.is_main(name) and values[name] == default and name not in (tuned or {})
        ]
        self.form = Form(self.kind.settings, values, hidden=minor)
        source = label(self.kind.source, "caption", wrap=True)
        self.setLayout(
            column(source, row(label("Start from"), (self._preset, 1)), self.form, STRETCH, gap=8)
        )
        self._preset.activated.connect(lambda: self.form.set_values(self._start()))

    def choice(self) -> registry.Choice | None:
        """None while the form shows an error."""
        if (values := self.form.value()) is None:
            return None
        start = self._start()  # a field shows it rounded, which is no change
        own = {name: value for name, value in values if f"{value:.9g}" != f"{start[name]:.9g}"}
        return registry.Choice(self.kind.name, own, self._preset.value())

    def _start(self) -> dict[str, Any]:
        choice = registry.Choice(self.kind.name, preset=self._preset.value())
        return choice.resolve(self._tuned).model_dump()
