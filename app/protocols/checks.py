"""Checks of each step against the cell's limits and the bench, even if no dry run reaches it."""

from dataclasses import dataclass, field

from app.protocols import steps
from app.protocols.conditions import Condition, Quantity, threshold
from app.protocols.envelope import Envelope
from app.protocols.problems import Problem
from app.protocols.steps import Node, Repeat, Section, Step, direction

_ROUNDING = 1 + 1e-9
CANNOT_HOLD = (
    "This cycler cannot hold a voltage while it discharges.",
    "Discharge at a small current until that voltage instead.",
)


@dataclass
class Checker:
    """`has_chamber` and `has_thermometer` are None where the bench is not known."""

    envelope: Envelope
    soc_known: bool = False
    has_chamber: bool | None = None
    has_thermometer: bool | None = None
    refusals: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    _line: int = 0
    _set_points_c: frozenset[float] = frozenset()  # all that may be in force at this step
    _floor_v: float | None = None  # where the step before stopped discharging

    def walk(self, body: tuple[Node, ...]) -> None:
        for node in body:
            self._line = node.line
            if isinstance(node, Section):
                self.soc_known |= node.start_soc is not None
                self.walk(node.body)
            elif isinstance(node, Repeat):
                self._repeat(node)
            else:
                self._ends(node.ends)
                self._step(node)

    def _refuse(self, message: str, mend: str) -> None:
        self.refusals.append(Problem(self._line, message, mend))

    def _repeat(self, repeat: Repeat) -> None:
        inner = list(steps.nodes(repeat.body))
        set_c = [node.temperature_c for node in inner if isinstance(node, steps.SetTemperature)]
        if repeat.count != 1:  # a later lap begins at the set point that the one before left
            self._set_points_c |= frozenset(set_c[-1:])
        before_c = self._set_points_c
        self.walk(repeat.body)
        if repeat.ends:  # it can be left at any step
            self._set_points_c = before_c | frozenset(set_c)
        self._line = repeat.line
        self._ends(repeat.ends)
        own = [node for node in inner if isinstance(node, Step)]
        measures = any(map(steps.fills, own)) and any(map(steps.empties, own))
        if threshold(repeat.ends, Quantity.CAPACITY, rising=False) and not measures:
            self._refuse(
                "Nothing in this repeat measures the capacity.",
                "It needs a charge to a voltage, and then a discharge until a voltage.",
            )

    def _ends(self, ends: tuple[Condition, ...]) -> None:
        for end in ends:
            if end.quantity is Quantity.VOLTAGE:
                self._voltage(end.value)
                self._met_at_once(end)
            elif end.quantity is Quantity.TEMPERATURE:
                self._temperature(end.value)
                if self.has_thermometer is False:
                    self._refuse(
                        "This bench does not measure the cell's temperature.",
                        "Add a thermometer to it, or end on something else.",
                    )
            elif end.quantity is Quantity.SOC and not self.soc_known:
                self._refuse(
                    "SOC is counted, and nothing says where it starts.",
                    "Give the start SOC, or charge full and open a 'Section other from 100% SOC'.",
                )

    def _met_at_once(self, end: Condition) -> None:
        cell = self.envelope.limits
        if end.value == (cell.min_v if end.rising else cell.max_v):
            side = "above" if end.rising else "below"
            message = f"The cell is always {side} {end.value:g} V, so this ends at once."
            mend = f"Did you mean {cell.max_v if end.rising else cell.min_v:g} V?"
            self.warnings.append(Problem(self._line, message, mend))

    def _step(self, step: Step) -> None:
        charges = direction(step)
        floor_v = threshold(step.ends, Quantity.VOLTAGE, rising=False)
        if isinstance(step, steps.SetTemperature):
            self._set_point(step.temperature_c)
        elif isinstance(step, steps.Follow):
            self.warnings += [Problem(step.line, note) for note in step.profile.notes]
        levels, unit = step.extremes(self.envelope.limits.max_v)
        to_floor = not step.GIVES_WAY and all(e.quantity is Quantity.VOLTAGE for e in step.ends)
        for level in levels:
            if unit == "A":
                self._current(level)
            else:
                self._power(level, floor_v, to_floor=to_floor)
        if levels:
            charges = max(levels) > 0
        if step.hold_v is not None:
            if charges is None:  # it is taken to charge, unless it goes on from a discharge
                charges = self._floor_v is None or step.hold_v > self._floor_v
            self._hold(step.hold_v, charging=charges)
            floor_v = step.hold_v
        if charges:
            self._charging()
        if charges is not None:
            self._floor_v = None if charges else floor_v

    def _set_point(self, temperature_c: float) -> None:
        self._set_points_c = frozenset([temperature_c])
        self._temperature(temperature_c)
        if self.has_chamber is False:
            self._refuse(
                "This bench has no chamber.",
                "Set no temperature, or give the bench a manual chamber.",
            )

    def _charging(self) -> None:
        cell = self.envelope.limits
        low_c, high_c = cell.min_charge_temperature_c, cell.max_charge_temperature_c
        for set_c in sorted(self._set_points_c):
            if not low_c <= set_c <= high_c:
                self._refuse(
                    f"This charges at {set_c:g} °C, and the cell may be charged only from "
                    f"{low_c:g} to {high_c:g} °C.",
                    "Set a temperature in that range first, or leave the charging out.",
                )
            elif not self.envelope.may_charge_at(set_c):
                message = (
                    f"This charges at {set_c:g} °C, so near the end of the cell's charging range "
                    "that the test may trip."
                )
                mend = f"Consider {self.envelope.charging_temperature_c(set_c):g} °C."
                self.warnings.append(Problem(self._line, message, mend))

    def _temperature(self, temperature_c: float) -> None:
        cell = self.envelope.limits
        if not cell.min_temperature_c <= temperature_c <= cell.max_temperature_c:
            self._refuse(
                f"{temperature_c:g} °C is outside the cell's range.",
                f"Keep from {cell.min_temperature_c:g} to {cell.max_temperature_c:g} °C.",
            )

    def _voltage(self, voltage_v: float) -> None:
        cell, most_v = self.envelope.limits, self.envelope.ratings.max_v
        if not cell.min_v / _ROUNDING <= voltage_v <= cell.max_v * _ROUNDING:
            self._refuse(
                f"{voltage_v:g} V is outside the cell's range.",
                f"Keep from {cell.min_v:g} to {cell.max_v:g} V.",
            )
        elif voltage_v > most_v:
            self._refuse(f"{voltage_v:g} V is beyond the cycler.", f"It reaches {most_v:g} V.")

    def _hold(self, voltage_v: float, *, charging: bool) -> None:
        self._voltage(voltage_v)
        if not charging and not self.envelope.ratings.holds_on_discharge:
            self._refuse(*CANNOT_HOLD)

    def _most_a(self, charging: bool) -> tuple[float, str]:
        """The largest current this way, and whose limit it is."""
        cell, cycler = self.envelope.limits, self.envelope.ratings
        return min(
            (cell.max_charge_a if charging else cell.max_discharge_a, "the cell's limit"),
            (cycler.max_charge_a if charging else cycler.max_discharge_a, "the cycler's rating"),
            (cycler.max_power_w / cell.max_v, "what the cycler's power rating allows"),
        )

    def _current(self, current_a: float) -> None:
        most_a, whose = self._most_a(current_a > 0)
        if abs(current_a) > most_a * _ROUNDING:
            self._refuse(
                f"{_verb(current_a)} at {abs(current_a):g} A is beyond {whose}.",
                f"Keep to {most_a:g} A ({most_a / self.envelope.limits.capacity_ah:.3g}C) or less.",
            )

    def _power(self, power_w: float, floor_v: float | None, *, to_floor: bool) -> None:
        """`to_floor` says that only the voltage ends it, so that it will get that low."""
        cell = self.envelope.limits
        most_a, whose = self._most_a(power_w > 0)
        lowest_v = floor_v or cell.min_v
        certain_v = lowest_v if to_floor and power_w < 0 else cell.max_v
        what = f"{_verb(power_w)} at {abs(power_w):g} W"
        if abs(power_w) > most_a * certain_v * _ROUNDING:
            self._refuse(
                f"{what} takes {abs(power_w) / certain_v:.3g} A at {certain_v:g} V, which is "
                f"beyond {whose}.",
                f"Keep to {most_a * certain_v:.4g} W or less.",
            )
        elif abs(power_w) > most_a * lowest_v * _ROUNDING:
            message = f"{what} will be held to {most_a:g} A below {abs(power_w) / most_a:.3g} V."
            self.warnings.append(Problem(self._line, message))


def _verb(level: float) -> str:
    return "Charging" if level > 0 else "Discharging"
