"""A log's parts in the window: their table, their shading, and the dialog that corrects one."""

from collections.abc import Sequence
from functools import partial

from PySide6.QtWidgets import QWidget

from app.gui.page import Page
from app.gui.toolkit import dialogs, words
from app.gui.toolkit.forms import Form
from app.gui.toolkit.plot import Panel, Plot
from app.gui.toolkit.plot.shades import Shade
from app.gui.toolkit.table import Column, Table
from app.gui.toolkit.theme import Colour
from app.gui.toolkit.widgets import STRETCH, Choice, Line, button, column, label, row
from app.workflows.catalogue import Run
from app.workflows.parts import ListedPart, Parts, correct_part, reset_parts
from estimators.parts.outline import PartKind
from estimators.settings import Settings, setting

_LOOKS: dict[PartKind, tuple[str, Colour | None]] = {
    PartKind.CHARGE: ("Charge", 2),
    PartKind.SLOW_DISCHARGE: ("Slow discharge", 5),
    PartKind.SLOW_CHARGE: ("Slow charge", 2),
    PartKind.PULSES: ("Pulses", 3),
    PartKind.DRIVE: ("Drive cycle", 4),
    PartKind.CYCLING: ("Plain cycling", 7),
    PartKind.REST: ("Rest", None),
    PartKind.PREPARATION: ("Preparation", "muted"),
    PartKind.EXCLUDED: ("Excluded", "danger"),
}


def _soc(part: ListedPart) -> str:
    if part.start_soc is None:
        return "Not placed"
    doubt = f" ±{100 * part.soc_doubt:.0f}" if part.soc_doubt and part.soc_doubt >= 0.005 else ""
    end = "" if part.end_soc is None else f" to {100 * part.end_soc:z.0f}"
    return f"{100 * part.start_soc:z.0f}{doubt}{end}"


_COLUMNS = (
    Column("No.", lambda part: part.number, "d"),
    Column(
        "Part",
        lambda part: _LOOKS[part.kind][0] + " (corrected)" * part.corrected,
        tone=lambda part: None if part.tests else "muted",
    ),
    Column("Start", lambda part: part.start_s, words.clock, right=True),
    Column("Test", lambda part: part.tests or None, tip="Parts with no test are not used"),
    Column("SOC %", _soc, tone=lambda part: "warning" if part.start_soc is None else None),
    Column("Counted from", lambda part: part.soc_basis.capitalize() or None),
)


def part_table() -> Table[ListedPart]:
    return Table[ListedPart](_COLUMNS, key=lambda part: part.number, stretch=5)


def show_parts(plot: Plot, soc: Panel, parts: Parts | None) -> None:
    """Shade the parts, and draw the counted SOC."""
    soc.clear()
    plot.set_shades(
        Shade(part.start_s, part.end_s, *_LOOKS[part.kind])
        for part in (parts.listed if parts else ())
    )
    if parts and parts.is_counted:
        soc.line("", parts.time_s, parts.soc, colour=2)
    plot.show_panel(soc, bool(soc.drawings))


class _Correction(Settings):
    start_s: float = setting(0.0, "From the run's first sample", unit="s", ge=0)
    end_s: float = setting(0.0, "Samples that the part gives up are excluded", unit="s", ge=0)
    soc: float | None = setting(None, "The true SOC as the part begins", ge=0, le=1)


class PartsTab(QWidget):
    help_topic = "docs/parts.md"

    def __init__(self, page: Page, plot: Plot) -> None:
        super().__init__()
        self._page, self._plot = page, plot
        self._run: Run | None = None
        self.table, self._scale = part_table(), Line("", "caption")
        self._correct = button(
            "Correct…", self._ask, tip="Change its kind or bounds, or set its SOC"
        )
        self._reset = button("Undo corrections", self._ask_to_reset, "quiet")
        actions = row(self._correct, self._reset, STRETCH, gap=6)
        self.setLayout(column((self.table, 1), self._scale, actions, gap=6))

    def show_parts(self, run: Run | None, parts: Parts | None) -> None:
        self._run, listed = run, parts.listed if parts else ()
        self.table.set_rows(listed)
        if listed and self.table.current() is None:
            self.table.select(_likeliest(listed).number)
        self._scale.setText(parts.scale if parts else "")
        self._reset.setVisible(any(part.corrected for part in listed))

    def _ask(self) -> None:
        run, part = self._run, self.table.current()
        if run is None or part is None:
            return
        kinds = Choice(((name, str(kind)) for kind, (name, _) in _LOOKS.items()), name="Kind")
        kinds.set_value(str(part.kind))
        bounds = {"start_s": round(part.start_s, 1), "end_s": round(part.end_s, 1)}
        form = Form(_Correction, bounds, captions={"soc": "SOC at start"})
        form.fields["soc"].hint("as counted")

        def save() -> bool:
            if given := form.value():
                changes = {name: value for name, value in given if value != bounds.get(name)}
                dialog.ok.setEnabled(False)
                self._page.context.write(
                    partial(
                        correct_part,
                        self._page.store,
                        run.id,
                        part.number,
                        kind=kinds.value(),
                        **changes,
                    ),
                    lambda _: dialog.accept(),
                    failed=dialog.fail,
                    ended=lambda: dialog.ok.setEnabled(True),
                    owner=dialog,
                )
            return False

        about = label("The measurements, and models already fitted, stay as they are.", "muted")
        title = f"Correct part {part.number} of {run.name}"
        kind = row(label("Kind"), (kinds, 1), gap=10)
        dialog = dialogs.Dialog(self, title, about, kind, form, verb="Save", action=save)
        zoomed = button("Bounds from the plot's zoom", partial(self._take_zoom, form, run), "quiet")
        zoomed.setEnabled(not self._plot.following)
        dialog.buttons.insertWidget(0, zoomed)
        dialog.open()

    def _take_zoom(self, form: Form[_Correction], run: Run) -> None:
        for name, time_s in zip(("start_s", "end_s"), self._plot.range, strict=True):
            form.fields[name].write(round(min(max(time_s, 0.0), run.duration_s), 1))

    def _ask_to_reset(self) -> None:
        if run := self._run:
            dialogs.confirm(
                self,
                f"Undo the corrections to {run.name}?",
                "Its parts and their SOC are then read from the measurements alone.",
                "Undo",
                lambda: self._page.context.write(partial(reset_parts, self._page.store, run.id)),
            )


def _likeliest(listed: Sequence[ListedPart]) -> ListedPart:
    """The part that the user most likely came for: a test, and first one that has no SOC."""
    return min(listed, key=lambda part: (part.kind.test is None, part.start_soc is not None))
