"""The One estimate tab: all of one filter's outputs, on one run as it was logged."""

from functools import partial
from typing import Any

import numpy as np

from app.gui.pages.filters._host import FiltersHost
from app.gui.pages.filters.result import ResultTab
from app.gui.pages.logs import EstimatorChoice
from app.gui.toolkit import dialogs, words
from app.gui.toolkit.plot import Plot
from app.gui.toolkit.search import SearchChoice
from app.gui.toolkit.widgets import Choice, Line, button, restyle, row
from app.workflows.estimation import Estimation, estimate
from app.workflows.health import health_of
from estimators.filters.results import BAND_STDS
from estimators.trace import Floats

_VOLTAGE, _POWER, _ENERGY, _MISS = "Voltage", "Power limits", "Energy left", "Innovation"


class EstimateTab(ResultTab):
    def __init__(self, page: FiltersHost) -> None:
        super().__init__(page)
        self.result: Estimation | None = None
        self._work: partial[Any] | None = None
        self._time_s: Floats = np.empty(0)
        self._log, self._estimator = SearchChoice(name="Run"), EstimatorChoice(in_a_row=True)
        self._about, self._which = Line("", "muted"), Choice(name="Lower plot")
        self._which.setMinimumContentsLength(14)
        restyle(self._which, role="quiet")
        self.plot = Plot(name="estimate")
        self._soc = self.plot.panel("SOC", "%", scale=100, decimals=1)
        self._lower = self.plot.panel("")
        self._lower.head.addWidget(self._which)
        save = button("Save as CSV…", self._ask_to_save, "quiet")
        head = row((self._log, 2), (self._estimator, 5), gap=12)
        self.lay_out([head], row((self._about, 1), save), (self.plot, 1))
        self._log.activated.connect(lambda: self.refresh())
        self._estimator.changed.connect(self.refresh)
        self._which.activated.connect(lambda: self._draw_lower())

    def refresh(self) -> None:
        setup, model = self.page.setup, self.page.model
        logs = {log.source: log for log in [*setup.runs.ticked(), *setup.runs.rows]}
        self._log.offer((log.title, source) for source, log in logs.items())
        if not logs:
            self.forget()
            self.say("No run to estimate", "Import a drive cycle, or add its file on the left.")
            return
        self._estimator.offer(logs[self._log.value()].run)
        name, guess = self._estimator.filter.value(), self._estimator.guess.value()
        if guess is None or model is None:
            return
        work = partial(
            estimate,
            self.page.store,
            [self._log.value()],
            model.id if name else None,
            choice=setup.choice(name) if name else None,
            soc0=guess.soc0,
        )
        if self.asked != (asked := (work.args, work.keywords, model.tuning)):
            self.asked, self._work, self.result = asked, work, None
            self.plot.clear()
            self._about.setText("")
            self._estimator.guess.fields["soc0"].show_automatic(None)
            self.work_out("Estimating", work, self._show)

    def _show(self, results: list[Estimation]) -> None:
        self.result = result = results[0]
        estimates = result.estimates
        self._time_s = result.trace.time_s - result.trace.time_s[0]
        margin = BAND_STDS * estimates.soc_std
        self._soc.line(result.filter, self._time_s, estimates.soc)
        low, high = (estimates.soc - margin).clip(0, 1), (estimates.soc + margin).clip(0, 1)
        self._soc.band("95 % band", self._time_s, low, high)
        told = f"From a guess of {words.percent(result.soc0)} to {words.percent(result.final_soc)}."
        if result.reference_soc is not None:
            self._soc.line("Counted", self._time_s, result.reference_soc, colour=6, dashed=True)
            told += f" Error against the counted SOC: {result.soc_rmse_pct:.2f} % RMS."
        else:
            told += " For its error, edit the run's start SOC."
        if health := health_of(estimates[-1]):
            told += f" State of health: {health}."
        self._about.setText(told)
        self._estimator.guess.fields["soc0"].show_automatic(result.soc0)
        self.cautions.say(result.warnings)
        options = [(name, name) for name in (_VOLTAGE, _MISS, _POWER, _ENERGY)]
        self._which.offer([*options, *((each.title, each) for each in estimates.adapts)])
        self._draw_lower()

    def _draw_lower(self) -> None:
        if self.result is None:
            return
        which, found, panel = self._which.value(), self.result.estimates, self._lower
        if which == _VOLTAGE:
            panel.rename(which, "V")
            lines = {"Measured": self.result.trace.voltage_v, "Predicted": found.model_voltage_v}
        elif which == _MISS:
            panel.rename("Measured less predicted", "mV", scale=1000, decimals=1)
            lines = {"": found.innovation_v}
        elif which == _POWER:
            panel.rename("Power for 10 s", "W", decimals=1)
            lines = {"Discharge": found.discharge_power_w, "Charge": found.charge_power_w}
        elif which == _ENERGY:
            panel.rename(which, "Wh", decimals=2)
            lines = {"": found.energy_wh}
        else:
            panel.rename(which.title, which.unit, decimals=6)
            lines = {"": found.adapted[which.name]}
        for name, values in lines.items():
            panel.line(name, self._time_s, values)

    def _ask_to_save(self) -> None:
        if self._work and (folder := dialogs.folder_to_use(self, "Folder for the CSV file")):
            self.page.run(
                partial(self._work, out=folder),
                lambda results: self.page.context.say(f"Saved {results[0].file.name}."),
                title="Saving the estimate",
                isolated=True,
            )
