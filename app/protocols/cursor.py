"""A cursor over a protocol's steps and end conditions, for the runner and the dry run alike."""

import math
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, assert_never

from app.protocols._fade import Fade
from app.protocols.conditions import Condition, Quantity, Slope, threshold
from app.protocols.steps import Node, Protocol, Repeat, Rest, Section, SetTemperature, Step

# A cycler that holds a step's cut-off voltage comes ever nearer to it without crossing it.
VOLTAGE_TOLERANCE_V = 0.002
# Until the output has risen, any current is "below" its threshold.
CURRENT_GRACE_S = 1.0
DEFAULT_REDO_REST_S = 600.0
REASONS = {
    Quantity.TIME: "time",
    Quantity.VOLTAGE: "voltage",
    Quantity.CURRENT: "current",
    Quantity.CHARGE: "charge",
    Quantity.SOC: "soc",
    Quantity.TEMPERATURE: "temperature",
    Quantity.SLOPE: "settled",
    Quantity.CAPACITY: "capacity",
}


@dataclass
class _Level:
    """A node that the cursor is in: the step, or a repeat or section around it."""

    index: int  # in its parent's body
    began_s: float  # on the protocol's clock
    began_ah: float
    lap: int = 0


@dataclass
class _State:
    levels: list[_Level] = field(default_factory=list)  # outermost first; empty when finished
    clock_s: float = 0.0  # time spent in steps; it stands still in a pause
    charge_ah: float = 0.0
    soc_at_zero_ah: float | None = None
    temperature_c: float | None = None  # the latest set point
    soak_began_s: float | None = None
    sections: int = 0
    section: dict[str, Any] | None = None
    leaving: int | None = None  # the level of a repeat whose end was met
    rest_s: float = 0.0  # of the latest rest, with those that led straight into it
    resting: bool = False  # whether the step before was a rest
    redoing: bool = False  # in the extra rest before a pulse
    fade: Fade = field(default_factory=Fade)
    check_ups: int = 0  # sections that have ended, and asked for a model


class Cursor:
    """Use as: while there is a `step`: `begin`, `check` each reading until it ends, `advance`.

    `charge_ah` is always the net charge put in since the run began. `position` is what an
    earlier cursor's `position()` gave, to go on from there.
    """

    def __init__(
        self,
        protocol: Protocol,
        capacity_ah: float,
        *,
        start_soc: float | None = None,
        position: dict[str, Any] | None = None,
    ) -> None:
        self.protocol = protocol
        self.step: Step | None = None  # None once the protocol is finished
        self._capacity_ah = capacity_ah
        self._offset_s = 0.0
        self._slope = Slope()
        self._watched: list[tuple[Condition, int]] = []
        self._judged = False  # whether this step has met an end of its own
        if position is None:
            self._state = _State(soc_at_zero_ah=start_soc)
            self._enter(0)
        else:
            saved = deepcopy(position)
            saved["fade"] = Fade(**saved.get("fade", {}))
            self._state = _State([_Level(**level) for level in saved.pop("levels")], **saved)
        self._load()

    def position(self) -> dict[str, Any]:
        """Where the cursor is, as of the last `check`, as JSON data."""
        state = self._state  # asdict would take a quarter of the control loop's time
        return vars(state) | {
            "levels": [vars(level).copy() for level in state.levels],
            "section": deepcopy(state.section),
            "fade": deepcopy(vars(state.fade)),
        }

    @property
    def place(self) -> tuple[int, ...]:
        """Index and lap at each level, flattened. Later steps have greater places."""
        return tuple(n for level in self._state.levels for n in (level.index, level.lap))

    @property
    def elapsed_s(self) -> float:
        """Time spent in this step, pauses apart."""
        return self._state.clock_s - self._state.levels[-1].began_s

    @property
    def remaining_s(self) -> float:
        """Until a time limit ends this step; infinite if it has none."""
        state = self._state
        due_s = [
            state.levels[depth].began_s + end.value
            for end, depth in self._watched
            if end.quantity is Quantity.TIME
        ]
        if isinstance(self.step, SetTemperature) and state.soak_began_s is not None:
            due_s.append(state.soak_began_s + self.step.soak_s)
        return max(min(due_s, default=math.inf) - state.clock_s, 0.0)

    @property
    def soc(self) -> float | None:
        """The counted SOC, if the run or a section said where it started."""
        origin = self._state.soc_at_zero_ah
        return None if origin is None else origin + self._state.charge_ah / self._capacity_ah

    @property
    def section(self) -> dict[str, Any] | None:
        """`index`, `kind`, `temperature_c` and `start_soc` of the section that the step is in."""
        return self._state.section

    @property
    def retention(self) -> float:
        """The latest whole discharge's charge over that of the first like it; 1 before any."""
        return self._state.fade.shares[-1]

    @property
    def check_ups(self) -> int:
        """How many sections that end in `Fit a model` are over."""
        return self._state.check_ups

    @property
    def temperature_c(self) -> float | None:
        """The set point that is in force, to give the chamber again on a resume."""
        return self._state.temperature_c

    @property
    def ends(self) -> tuple[Condition, ...]:
        """All that can cut the step short: the ends of the repeats around it, and its own."""
        return tuple(end for end, _ in self._watched)

    def begin(self, time_s: float) -> None:
        """Start the step's clock at `time_s`, or start it again after a pause or a resume."""
        self._offset_s = time_s - self._state.clock_s
        self._slope = Slope()

    def check(
        self,
        time_s: float,
        voltage_v: float,
        current_a: float,
        charge_ah: float,
        temperature_c: float | None = None,
        ambient_c: float | None = None,
    ) -> str | None:
        """Why the step is over (one of REASONS, or "soaked"), or None if it is not."""
        state = self._state
        state.clock_s, state.charge_ah = time_s - self._offset_s, charge_ah
        for end, depth in self._watched:
            value: float | None
            level, slack = state.levels[depth], 1e-9
            match end.quantity:
                case Quantity.TIME:
                    value, slack = state.clock_s - level.began_s, 1e-6
                case Quantity.VOLTAGE:
                    value, slack = voltage_v, VOLTAGE_TOLERANCE_V
                case Quantity.CURRENT:
                    risen = end.rising or state.clock_s - level.began_s >= CURRENT_GRACE_S
                    value = abs(current_a) if risen else None
                case Quantity.CHARGE:
                    value = abs(charge_ah - level.began_ah)
                case Quantity.SOC:
                    value = self.soc
                case Quantity.TEMPERATURE:
                    value = temperature_c
                case Quantity.SLOPE:
                    value, slack = self._slope.add(time_s, voltage_v), 0.0
                case Quantity.CAPACITY:  # judged as a step ends
                    value = None
                case _:
                    assert_never(end.quantity)
            if value is not None and (
                value >= end.value - slack if end.rising else value <= end.value + slack
            ):
                state.leaving = depth if depth < len(state.levels) - 1 else None
                if state.leaving is None and self._has_faded(end.quantity):
                    return REASONS[Quantity.CAPACITY]
                return REASONS[end.quantity]
        if isinstance(self.step, SetTemperature):
            return self._soak(self.step, temperature_c if ambient_c is None else ambient_c)
        return None

    def advance(self) -> None:
        """Go to the next step, whether this one ended or is skipped."""
        state = self._state
        if self.step and not self._judged:
            state.fade.cut_short(self.step)
        if state.redoing and state.leaving is None:
            state.redoing = False
            self._restart_step()
            return
        if isinstance(self.step, Rest):
            state.rest_s = state.rest_s * state.resting + (self.step.duration_s or self.elapsed_s)
        state.resting = isinstance(self.step, Rest)
        if state.leaving is not None:
            while len(state.levels) > state.leaving + 1:
                self._leave()
        state.leaving, state.redoing, state.soak_began_s = None, False, None
        while state.levels:
            index = self._leave() + 1
            if index < len(self._body()):
                self._enter(index)
                break
            if state.levels and isinstance(parent := self.path()[-1], Repeat):
                state.levels[-1].lap += 1
                if parent.count is None or state.levels[-1].lap < parent.count:
                    self._enter(0)
                    break
        self._load()

    def redo_pulse(self) -> bool:
        """After a cut: if the step is a pulse, make it the rest before it, then the pulse anew."""
        self._state.fade.interrupt()
        if self.step is None or not (self.step.is_pulse or self._state.redoing):
            return False
        self._state.redoing = True
        self._restart_step()
        return True

    def skip_laps(self, depth: int, laps: int) -> None:
        """Count `laps` more as done by the repeat at this depth of `place`."""
        self._state.levels[depth].lap += laps

    def _has_faded(self, ended_on: Quantity) -> bool:
        """As a step ends: whether that ends a repeat on capacity, which is then to be left."""
        state = self._state
        if self.step is None or self._judged:
            return False
        self._judged = True
        taken_ah = state.levels[-1].began_ah - state.charge_ah
        if not state.fade.measures(self.step, ended_on, taken_ah, state.temperature_c):
            return False
        for depth, node in enumerate(self.path()):
            ends = node.ends if isinstance(node, Repeat) else ()
            if state.fade.is_below(threshold(ends, Quantity.CAPACITY, rising=False) or 0.0):
                state.leaving = depth
                return True
        return False

    def _soak(self, step: SetTemperature, reached_c: float | None) -> str | None:
        state = self._state
        if state.soak_began_s is None:
            if reached_c is None or not abs(reached_c - step.temperature_c) <= step.tolerance_k:
                return None
            state.soak_began_s = state.clock_s
        return "soaked" if state.clock_s - state.soak_began_s >= step.soak_s - 1e-6 else None

    def _restart_step(self) -> None:
        level = self._state.levels[-1]
        level.began_s, level.began_ah = self._state.clock_s, self._state.charge_ah
        self._load()

    def path(self) -> list[Node]:
        """The repeats and sections that the cursor is in, outermost first, and then the step."""
        path: list[Node] = []
        body = self.protocol.body
        for level in self._state.levels:
            path.append(node := body[level.index])
            body = () if isinstance(node, Step) else node.body
        return path

    def _body(self) -> tuple[Node, ...]:
        parent = self.path()[-1] if self._state.levels else self.protocol
        return () if isinstance(parent, Step) else parent.body

    def _enter(self, index: int) -> None:
        """Go down to the first step of the node at `index`."""
        state = self._state
        while body := self._body():
            node = body[index]
            state.levels.append(_Level(index, state.clock_s, state.charge_ah))
            index = 0
            if isinstance(node, SetTemperature):
                state.temperature_c = node.temperature_c
            elif isinstance(node, Section):
                if node.start_soc is not None:
                    state.soc_at_zero_ah = node.start_soc - state.charge_ah / self._capacity_ah
                state.sections += 1
                state.section = {
                    "index": state.sections,
                    "kind": node.kind,
                    "temperature_c": state.temperature_c,
                    "start_soc": self.soc if node.start_soc is None else node.start_soc,
                } | ({"fit": True} if node.fit else {})

    def _leave(self) -> int:
        if isinstance(node := self.path()[-1], Section):
            self._state.section = None
            self._state.check_ups += node.fit
        return self._state.levels.pop().index

    def _load(self) -> None:
        """Work out the step and what to watch, once, so that `check` has little to do."""
        path, self._judged = self.path(), False
        self._watched = [
            (end, depth)
            for depth, node in enumerate(path)
            if isinstance(node, Repeat)
            for end in node.ends
            if end.quantity is not Quantity.CAPACITY
        ]
        self.step = step = path[-1] if path and isinstance(path[-1], Step) else None
        if step is None:
            return
        if self._state.redoing:
            rest_s = self._state.rest_s or DEFAULT_REDO_REST_S
            self.step = step = Rest(ends=(Condition(Quantity.TIME, rest_s),), line=step.line)
        own = [end for end in step.ends if end.quantity is not Quantity.TIME]
        if step.duration_s is not None:
            own.append(Condition(Quantity.TIME, step.duration_s))
        self._watched += [(end, len(path) - 1) for end in own]
