"""Load profiles: a current or power that changes with time, such as a drive cycle."""

from bisect import bisect_right
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Literal

from app.protocols.units import tidy

SHORTEST_LEVEL_S = 0.01
MOST_LEVELS = 200_000
_HAIR_S = 1e-6  # so that a reading taken on an edge belongs to the level after it


@dataclass(frozen=True)
class Profile:
    """Levels, each held for its duration. Charging is positive."""

    name: str
    unit: Literal["A", "W"]
    durations_s: tuple[float, ...] = field(repr=False)
    values: tuple[float, ...] = field(repr=False)
    notes: tuple[str, ...] = field(default=(), compare=False)  # on how its file was read

    @cached_property
    def _edges_s(self) -> list[float]:
        return list(accumulate(self.durations_s))

    @property
    def duration_s(self) -> float:
        return self._edges_s[-1]

    @cached_property
    def _areas(self) -> list[float]:
        return list(accumulate(d * v for d, v in zip(self.durations_s, self.values, strict=True)))

    @property
    def mean(self) -> float:
        return self._areas[-1] / self.duration_s

    def area(self, elapsed_s: float) -> float:
        """The integral of the level from the start, in A·s or J. It wraps round."""
        laps, within_s = divmod(elapsed_s, self.duration_s)
        row = min(bisect_right(self._edges_s, within_s), len(self.values) - 1)
        to_come = (self._edges_s[row] - within_s) * self.values[row]
        return laps * self._areas[-1] + self._areas[row] - to_come

    def at(self, elapsed_s: float) -> tuple[float, float]:
        """The level after `elapsed_s`, and the elapsed time at which it ends. It wraps round."""
        laps, within_s = divmod(elapsed_s + _HAIR_S, self.duration_s)
        row = min(bisect_right(self._edges_s, within_s), len(self.values) - 1)
        return self.values[row], laps * self.duration_s + self._edges_s[row]

    def scaled_to(self, peak: float, unit: Literal["A", "W"]) -> "Profile":
        """The same shape with `peak` as its largest magnitude."""
        factor = peak / (max(map(abs, self.values)) or 1.0)
        return replace(self, unit=unit, values=tuple(tidy(v * factor) for v in self.values))

    def negated(self) -> "Profile":
        return replace(self, values=tuple(0.0 - value for value in self.values))

    def without_charging(self) -> "Profile":
        return replace(self, values=tuple(min(value, 0.0) for value in self.values))


@dataclass(frozen=True)
class ProfileRequest:
    """A profile that a protocol names without giving its numbers."""

    name: str  # of a schedule, a file or a run
    is_run: bool = False
    charge_is_positive: bool | None = None  # in a file; None if the protocol does not say
