"""The Model page: fitting, inspecting, validating and comparing a cell's models."""

from functools import partial

from PySide6.QtWidgets import QMenu

from app.gui.context import Context
from app.gui.pages.model._host import ModelHost
from app.gui.pages.model._share_dialog import ask_to_share
from app.gui.pages.model.compare import CompareTab
from app.gui.pages.model.making import ask_to_import
from app.gui.pages.model.ocv import OcvTab
from app.gui.pages.model.origin import OriginTab
from app.gui.pages.model.parameters import ParametersTab
from app.gui.pages.model.pulses import PulsesTab
from app.gui.pages.model.trust import TrustTab
from app.gui.pages.model.validation import ValidationTab
from app.gui.pages.subject import model_title
from app.gui.toolkit import dialogs, words
from app.gui.toolkit.tabs import Tabs
from app.gui.toolkit.widgets import Card, OrEmpty, Stat, button, column, row
from app.workflows.models import ModelView, describe
from app.workflows.records import delete_record, rename_model, set_archived

_STATS = ("Capacity", "Circuit", "Temperatures", "Median error, fitted", "Median error, unseen")


class ModelPage(ModelHost):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._subject: object = None
        self._stats = [Stat(name) for name in _STATS]
        for stat in self._stats[-2:]:
            stat.setToolTip("The RMS error of the model's voltage, as the median over the runs")
        self._stats[-1].setToolTip("The RMS error on tests that were not fitted, by temperature")
        self._summary = Card(row(*self._stats))
        self._summary.body.setContentsMargins(14, 8, 14, 8)
        makers = {
            "Parameters": ParametersTab,
            "OCV": OcvTab,
            "Pulses": PulsesTab,
            "Validation": ValidationTab,
            "Trust": TrustTab,
            "Compare": CompareTab,
            "Details": OriginTab,
        }
        self.tabs = Tabs({title: partial(maker, self) for title, maker in makers.items()})
        empty = self.ways_to_data(
            "Nothing to fit yet",
            "A model needs a C/20 test and an HPPC test. Run them, or import them.",
            "model",
        )
        self._body = OrEmpty(column(self._summary, (self.tabs, 1), gap=6), empty)
        self._fit = button("Fit a model…", self.ask_to_fit, "primary")
        self._export = button("Export", lambda: context.go("export", tables=True))
        more, menu = button("More…"), QMenu(self)
        self._for_a_model = [
            menu.addAction("Fit again with these settings…", partial(self.ask_to_fit, again=True)),
            menu.addAction("Rename…", self._ask_for_name),
            menu.addAction("Archive", self._toggle_archived),
            menu.addAction("Share with other cells…", self._ask_to_share),
            menu.addAction("Delete…", self._ask_to_delete),
        ]
        menu.addSeparator()
        self._archived = menu.addAction("List archived models too", self._toggle_listing)
        self._archived.setCheckable(True)
        menu.addAction("Import a parameter table…", self._ask_for_table)
        more.setMenu(menu)
        actions = (self._export, more, self._fit)
        self.lay_out("Model", "The cell as an equivalent circuit", (self._body, 1), actions=actions)

    def show_subject(self) -> None:
        self.view = describe(self.store, self.model.id) if self.model else None
        if self._subject != (subject := (self.context.cell_id, self.context.model_id)):
            self._subject, self.left_out = subject, self.left_out_of_model()
        self._body.show_content(self.runs or self.view)
        self._fit.setVisible(bool(self.runs and self.view))
        self._export.setVisible(bool(self.view))
        self._summary.setVisible(bool(self.view))
        for action in self._for_a_model:
            action.setEnabled(bool(self.view))
        if self.view:
            self._for_a_model[2].setText("Bring back" if self.view.stored.archived else "Archive")
            for stat, text in zip(self._stats, _summary(self.view), strict=True):
                stat.set(text)
        self._say_what_is_needed()
        if self.runs or self.view:
            self.tabs.refresh()

    def _ask_for_table(self) -> None:
        if path := dialogs.file_to_open(self, "Choose a table", "Tables (*.csv *.json);;All (*)"):
            ask_to_import(self, path, self._when_made())

    def _ask_to_share(self) -> None:
        if self.view:
            ask_to_share(self, self.view)

    def _ask_for_name(self) -> None:
        if model := self.model:
            rename = partial(rename_model, self.store, model.id)
            dialogs.ask_text(
                self,
                "Rename the model",
                "What it is called in lists and exports.",
                "Rename",
                lambda name: self.context.write(partial(rename, name)),
                value=model.name,
            )

    def _toggle_listing(self) -> None:
        self.with_archived = self._archived.isChecked()
        self.refresh()

    def _toggle_archived(self) -> None:
        if model := self.model:
            self.context.write(partial(set_archived, self.store, model, not model.archived))

    def _ask_to_delete(self) -> None:
        if model := self.model:
            dialogs.confirm(
                self,
                f"Delete the model “{model_title(model)}”?",
                "Its tables and tuned filter settings are removed for good. Its runs stay.",
                "Delete",
                lambda: self.context.write(partial(delete_record, self.store, model)),
                danger=True,
            )


def _summary(view: ModelView) -> tuple[str, ...]:
    model = view.model
    ends = dict.fromkeys(f"{model.temperature_c[end]:z.0f}" for end in (0, -1))
    return (
        words.number(model.capacity_ah, 3, "Ah"),
        f"{model.pairs} RC, hysteresis"
        if model.has_hysteresis
        else words.count(model.pairs, "RC pair"),
        f"{' to '.join(ends)} °C",
        words.number(view.quality.fitted_rmse_mv, 1, "mV"),
        _unseen(view),
    )


def _unseen(view: ModelView) -> str:
    """From the best temperature to the worst, since a median would hide the cold."""
    ends_mv = view.verdict.checked_mv if view.verdict else None
    if ends_mv and round(ends_mv[0]) < round(ends_mv[1]):
        return f"{ends_mv[0]:.0f} to {ends_mv[1]:.0f} mV"
    return words.number(view.quality.unseen_rmse_mv, 1, "mV")
