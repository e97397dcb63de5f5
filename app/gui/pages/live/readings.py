"""The Live page's readings of a test, with its state and its step."""

from datetime import UTC, datetime, timedelta

from app.gui.toolkit import words
from app.gui.toolkit.widgets import STATUS_TONES, Badge, Bar, Card, Line, Stat, label, row
from app.workflows.monitoring import LiveStatus

_FILE_IDLE_S = 600.0  # cyclers log a rest as seldom as every few minutes


def state_of(live: LiveStatus) -> tuple[str, str]:
    """A test's state in a word or two, and its tone."""
    if live.alarm:
        return "Output may be on", "danger"
    if live.file and live.active:
        return _state_of_file(live)
    if live.silent:
        return f"No data for {words.duration(live.heartbeat_age_s)}", "danger"
    if live.question:
        return "Waiting for you", "warning"
    if live.activity:
        return live.activity.capitalize(), "warning" if live.active else "accent"
    if live.waiting:
        return "Waiting for chamber", "warning"
    return live.status.capitalize(), STATUS_TONES.get(live.status, "muted")


def _state_of_file(live: LiveStatus) -> tuple[str, str]:
    if live.silent or not live.attended:
        return "Not being read", "warning"
    if live.trouble or not live.samples:
        return "Waiting for the file", "warning"
    return ("No new rows", "warning") if is_stale(live) else ("Following", "accent")


def is_stale(live: LiveStatus) -> bool:
    """Whether its numbers are anything but the cell's present state."""
    if live.file and (live.trouble or (live.row_age_s or 0.0) > _FILE_IDLE_S):
        return True
    return not live.active or live.silent or live.activity == "reconnecting"


def current_of(live: LiveStatus) -> str:
    """The current as it is now: a test that has ended has only its output's state to show."""
    if live.output_off:
        return "Output off"
    if live.alarm or not live.active:
        return "Unknown"
    return words.number(live.current_a, 3 if abs(live.current_a or 0) < 10 else 2, "A")


def _last_row(live: LiveStatus) -> str:
    return words.MISSING if live.row_age_s is None else f"{words.duration(live.row_age_s)} ago"


class Readings(Card):
    def __init__(self) -> None:
        names = ("Voltage", "Current", "Temperature", "Charge", "Energy", "Time left")
        self.stats = {name: Stat(name) for name in names}
        self.state, self.step, self._elapsed = Badge(), Line(), label("", "muted")
        self._bar = Bar()
        self._bar.setFixedWidth(130)
        self._bar.setToolTip("How far the step has got")
        figures = row(*((stat, 1) for stat in self.stats.values()))
        super().__init__(figures, row(self.state, (self.step, 1), self._bar, self._elapsed, gap=10))
        for name in ("Current", "Charge", "Energy"):
            self.stats[name].setToolTip("Charging is positive")

    def show_status(self, live: LiveStatus, *, unreadable: bool) -> None:
        stale = is_stale(live) or unreadable
        ambient_only = live.temperature_c is None and live.ambient_c is not None
        values = {
            "Voltage": words.number(live.voltage_v, 3, "V"),
            "Current": current_of(live),
            "Temperature": words.number(
                live.ambient_c if ambient_only else live.temperature_c, 1, "°C"
            ),
            "Charge": words.number(live.charge_ah, 3 if abs(live.charge_ah) < 10 else 1, "Ah"),
            "Energy": words.number(live.energy_wh, 2 if abs(live.energy_wh) < 100 else 0, "Wh"),
            "Time left": _last_row(live) if live.file else words.duration(live.time_left_s),
        }
        tones = {"Current": "danger" if live.alarm else ""} if live.output_off or live.alarm else {}
        for name, text in values.items():
            self.stats[name].set(text, tones.get(name, "stale" if stale else ""))
        self.stats["Voltage"].caption.setText("Voltage" if live.active else "Last voltage")
        self.stats["Temperature"].caption.setText("Chamber" if ambient_only else "Temperature")
        self.stats["Time left"].caption.setText("Last row" if live.file else "Time left")
        ends = ""
        if live.time_left_s is not None and not live.simulated:
            end = datetime.now(UTC) + timedelta(seconds=live.time_left_s)
            ends = f"Ends about {words.moment(end)}"
        self.stats["Time left"].setToolTip(ends)
        self.state.say(*(("No data", "danger") if unreadable else state_of(live)))
        step = f"Step {live.step_number}: {live.step_text}" if live.step_text else ""
        step = words.count(live.samples, "row") if live.file else step
        self.step.setText(step if live.active else words.without_flags(live.outcome))
        self.step.setToolTip(words.plain_tip(self.step.text()))
        self._bar.setVisible(live.active and live.step_fraction is not None)
        self._bar.set(live.step_fraction)
        self._elapsed.setText(f"{words.clock(live.time_s)} elapsed")
