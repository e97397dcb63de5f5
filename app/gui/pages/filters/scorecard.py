"""The filters, ranked by their SOC error under each fault."""

from collections.abc import Callable
from functools import partial

from app.gui.pages.filters._host import FiltersHost
from app.gui.pages.filters.result import ResultTab
from app.gui.pages.filters.setup import Trial, fault_name
from app.gui.toolkit.table import Column, Table
from app.gui.toolkit.widgets import STRETCH, Choice, Note, label, row
from app.workflows.scoring import Scoring, score
from estimators.filters.registry import FILTERS
from estimators.scenarios import SCENARIOS
from estimators.scoring import Score

# A Score's field: its heading, format and meaning.
FIGURES = {
    "rmse_pct": ("RMS error\n%", ".2f", "The typical SOC error"),
    "mean_abs_error_pct": ("Mean error\n%", ".2f", "The mean size of the SOC error"),
    "max_abs_error_pct": ("Max error\n%", ".1f", "The largest SOC error, the first guess included"),
    "converge_s": ("Settles in\ns", ".0f", "Until the error stays within 2 points for a minute"),
    "voltage_rmse_mv": ("Voltage\nmV", ".1f", "The RMS error of the predicted voltage"),
    "band_coverage_pct": ("In band\n%", ".0f", "How often the 95 % band held the true SOC"),
    "band_width_pct": ("Band\n± %", ".1f", "The mean half-width of the 95 % band"),
    "step_us": ("Step\nµs", ".2f", "Processor time for one sample"),
}
_INTRO = (
    "Each ticked filter is run on each ticked drive cycle, with wrong first guesses and faulty "
    "sensors, and ranked by how close it stays to the counted SOC. "
    "To begin, click Compare filters."
)


class ScorecardTab(ResultTab):
    def __init__(self, page: FiltersHost) -> None:
        super().__init__(page)
        self.result: Scoring | None = None
        self._scored: Trial | None = None
        self._tried: tuple[str | None, Trial | None] | None = None
        self._scores: dict[tuple[str, str | None], Score] = {}  # None for all faults together
        by_fault = [(f"{t.splitlines()[0]}, by fault", name) for name, (t, _, _) in FIGURES.items()]
        self._figure = Choice([*by_fault, ("Every figure, over all faults", None)], name="Figure")
        self._figure.set_value("rmse_pct")
        self._figure.setMinimumWidth(230)
        self.table = Table[str]([Column("", str)], key=str)
        self._verdict, self._meaning = Note(), label("", "caption", wrap=True)
        head = row(self._figure, STRETCH, label("Double-click a row for its curves", "caption"))
        self.lay_out([], self._verdict, head, (self.table, 1), self._meaning)
        self.say("Which filter suits this cell?", _INTRO)
        self._figure.activated.connect(lambda: self._tabulate())
        self.table.opened.connect(lambda _: page.show_curves(self._fault_clicked()))

    def refresh(self) -> None:
        if self.asked is not None and self.asked != self.page.context.model_id:
            self.forget()
            self.result = None
        if self.result is None and not self.busy:
            if self._tried != self._choice():  # until then, the reason for no result still holds
                self.say("Which filter suits this cell?", _INTRO)
        elif self.result and (trial := self._scored):
            if trial == self.page.chosen():
                best = self.result.card.ranking[0]
                error = f"{self._scores[best, None].rmse_pct:.2f} %"
                self._verdict.say(f"Best here: {FILTERS[best].title}, {error} RMS error.", "good")
            else:
                self._verdict.say(
                    "The choice has changed since. Compare the filters again.", "warning"
                )

    def score(self) -> None:
        self.result, self._tried = None, self._choice()
        if trial := self.trial():
            self.asked = trial.model_id
            work = partial(
                score,
                self.page.store,
                trial.sources,
                trial.model_id,
                trial.filters,
                rows=trial.rows,
                start_soc=trial.start_soc,
                study=trial.study,
                soc0=trial.soc0,
            )
            self.say("")
            self.work_out("Comparing filters", work, partial(self._show, trial))

    def _choice(self) -> tuple[str | None, Trial | None]:
        return self.page.context.model_id, self.page.chosen()

    def _show(self, trial: Trial, result: Scoring) -> None:
        self.result, self._scored, card = result, trial, result.card
        self._scores = {(name, None): card.overall(name) for name in card.cases}
        self._scores |= {(name, r): card.score(name, r) for name in card.cases for r in card.rows}
        self.cautions.say(self.page.setup.named(result.warnings))
        self._tabulate()
        self.refresh()

    def _tabulate(self) -> None:
        if self.result is None:
            return
        ranking, figure = self.result.card.ranking, self._figure.value()
        columns = [Column("Filter", ranking.index, lambda n: f"{n + 1}.  {ranking[n]}")]
        if figure is None:
            columns += [self._column(f[0], name, None, f[2]) for name, f in FIGURES.items()]
            self._meaning.setText("Point at a heading for its meaning. The best is green.")
        else:
            columns.append(self._column("All\nfaults", figure, None, "Over all the faults"))
            columns += [
                self._column(_two_lines(fault_name(name)), figure, name, SCENARIOS[name].title)
                for name in self.result.card.rows
            ]
            heading, _, meaning = FIGURES[figure]
            self._meaning.setText(f"{meaning} ({heading.splitlines()[1]}). The best is green.")
        self.table.set_rows(ranking, columns)

    def _column(self, title: str, figure: str, fault: str | None, tip: str) -> Column:
        values = {n: getattr(s, figure) for (n, row), s in self._scores.items() if row == fault}
        pick: Callable[..., float] = max if figure == "band_coverage_pct" else min
        best = pick(values.values())
        return Column(
            title,
            values.get,
            FIGURES[figure][1],
            tone=lambda name: "good" if values.get(name) == best else None,
            tip=tip,
        )

    def _fault_clicked(self) -> str | None:
        place = self.table.currentIndex().column() - 2
        return (
            self.result.card.rows[place]
            if self.result and self._figure.value() and place >= 0
            else None
        )


def _two_lines(text: str) -> str:
    return text.replace(", ", "\n") if ", " in text else text.replace(" ", "\n", 1)
