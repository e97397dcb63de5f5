"""The Parameters tab: every parameter over SOC and temperature, with its uncertainty."""

from functools import partial

import numpy as np
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QWidget

from app.errors import RefusalError
from app.gui.pages.model._host import ModelHost
from app.gui.pages.model.quantities import Quantity, quantities
from app.gui.pages.model.temperatures import TemperatureKey, degrees
from app.gui.toolkit import dialogs, words
from app.gui.toolkit.cautions import Cautions
from app.gui.toolkit.plot import Panel, Plot
from app.gui.toolkit.table import Column, Table
from app.gui.toolkit.tabs import Tab
from app.gui.toolkit.widgets import STRETCH, Card, Choice, Line, boxed, button, column, label, row
from app.workflows.model_terms import sentences
from app.workflows.models import ModelView
from estimators.model import MAX_PAIRS


class ParametersTab(Tab):
    def __init__(self, page: ModelHost) -> None:
        super().__init__()
        self._page = page
        self._view: ModelView | None = None
        self._quantities: dict[str, Quantity] = {}
        self._which, self._key = Choice(name="Parameter"), TemperatureKey()
        self._which.setMinimumWidth(200)
        self._hint = Line("", "caption")
        self.plots: list[Plot] = []
        self._holders = [QWidget() for _ in range(2 + MAX_PAIRS)]  # each for a plot of two panels
        self._overview = boxed(row(*((holder, 1) for holder in self._holders), gap=6))
        self._waiting: list[tuple[int, Quantity]] = []
        self._next = QTimer(self, singleShot=True, interval=1)
        self._next.timeout.connect(self._draw_next)
        self.plot = Plot("SOC", "%")
        self._panel = self.plot.panel("")
        self.table = Table[int]([Column("", int)], key=int)
        self._single = boxed(row((self.plot, 1), (self.table, 1), gap=16))
        self._cautions = Cautions()
        self._terms = label("", "caption", wrap=True)
        self._save = button("Save…", self._ask_to_save, "quiet", tip="Save the plots as a picture")
        head = row(self._which, self._key, STRETCH, self._hint, self._save, gap=16)
        self._card = Card(head, (self._overview, 1), (self._single, 1), self._terms)
        self._body = page.or_no_model((column(self._cautions, (self._card, 1), gap=8), 1))
        self.setLayout(column(self._body))
        self._which.activated.connect(lambda: self._draw())
        self._key.changed.connect(self._draw)

    def refresh(self) -> None:
        view, before = self._page.view, self._view
        self._view = view
        self._body.show_content(view)
        if view and not (before and before.id == view.id):
            self._quantities = {each.title: each for each in quantities(view)}
            options = [(f"{title} with its table", title) for title in self._quantities]
            self._which.offer([("All parameters", None), *options])
            self._cautions.say(view.quality.warnings)
            self._terms.setText("\n".join(sentences(view.model, view.quality)))
            self._terms.setVisible(bool(self._terms.text()))
            self._key.offer(view.model.temperature_c)
            self._draw()

    def _draw(self) -> None:
        if self._view is None:
            return
        chosen = self._quantities.get(self._which.value())
        self._overview.setVisible(chosen is None)
        self._save.setVisible(chosen is None)
        self._single.setVisible(chosen is not None)
        shown = [chosen] if chosen else list(self._quantities.values())[: -self._view.model.pairs]
        hints = ["Shaded: ±1 standard deviation."] * any(q.deviation is not None for q in shown)
        hints += ["Dashed: not measured."] * any(not q.reached.all() for q in shown)
        self._hint.setText(" ".join(hints))
        if chosen:
            self.plot.name = chosen.title
            self._draw_one(self._panel, chosen)
            self._tabulate(chosen, self._view)
            return
        self._waiting = list(enumerate(shown))
        for n, holder in enumerate(self._holders):
            holder.setVisible(2 * n < len(shown))
        self._next.start()

    def _draw_next(self) -> None:
        """A panel at a time, for all at once would hold the window up."""
        n, quantity = self._waiting.pop(0)
        if n // 2 == len(self.plots):
            self.plots.append(plot := Plot("SOC", "%", name="parameters", compact=True))
            self._holders[n // 2].setLayout(row(plot))
        plot = self.plots[n // 2]
        self._draw_one(plot.panels[n % 2] if n % 2 < len(plot.panels) else plot.panel(""), quantity)
        if self._waiting:
            self._next.start()

    def _ask_to_save(self) -> None:
        if path := dialogs.file_to_save(self, "Save plots", "parameters.png", "Picture (*.png)"):
            self._save.hide()
            picture = self._card.grab()
            self._save.show()
            if not picture.save(str(path if path.suffix else path.with_suffix(".png")), "PNG"):
                raise RefusalError(f"{path} cannot be written. Choose another folder.")

    def _draw_one(self, panel: Panel, quantity: Quantity) -> None:
        panel.rename(quantity.title, quantity.unit, decimals=quantity.decimals)
        soc = quantity.soc_pct
        for n, name, colour in self._key.shown():
            values, reached = quantity.values[n], quantity.reached[n]
            if quantity.deviation is not None:
                spread = np.where(reached, quantity.deviation[n], np.nan)
                low, high = (values - spread).clip(0), values + spread
                panel.band("", soc, low, high, colour=colour).alpha = 0.1  # several overlap
            panel.line(name, soc, np.where(reached, values, np.nan), colour=colour)
            if not reached.all():
                filled = np.convolve(~reached, [1, 1, 1])[1:-1] > 0  # with a point either side
                gaps = np.where(filled, values, np.nan)
                panel.line("", soc, gaps, colour=colour, dashed=True)

    def _tabulate(self, quantity: Quantity, view: ModelView) -> None:
        def text(n: int, line: int) -> str:
            value = words.number(quantity.values[n, line], quantity.decimals)
            if not quantity.reached[n, line]:
                return f"({value})"
            if quantity.deviation is None:
                return value
            return f"{value} ± {words.number(quantity.deviation[n, line], quantity.decimals)}"

        columns = [Column("SOC (%)", lambda line: quantity.soc_pct[line], ".4g")]
        columns += [
            Column(
                degrees(temperature_c),
                int,
                partial(text, n),
                right=True,
                tone=lambda line, n=n: None if quantity.reached[n, line] else "muted",  # type: ignore[misc]
                tip=f"In {quantity.unit}. No test reached the values in brackets.",
            )
            for n, temperature_c in enumerate(view.model.temperature_c)
        ]
        self.table.set_rows(reversed(range(len(quantity.soc_pct))), columns)
