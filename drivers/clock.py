"""Real and simulated clocks, injected so that 40 hours on a simulated bench pass in seconds."""

import time
from collections.abc import Callable
from typing import Protocol

from drivers.simulated.control import Control


class Clock(Protocol):
    accelerated: bool  # time passes only while somebody sleeps, so only one thread should

    def now(self) -> float:
        """Seconds from an arbitrary start; it never goes back."""

    def sleep(self, seconds: float) -> None: ...

    def sleep_until(self, time_s: float) -> None: ...

    def close(self) -> None: ...


class RealClock:
    accelerated = False

    def now(self) -> float:
        # time.monotonic ticks only every 16 ms on Windows before Python 3.13.
        return time.perf_counter()

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            time.sleep(seconds)

    def sleep_until(self, time_s: float) -> None:
        self.sleep(time_s - self.now())

    def close(self) -> None:
        pass


class SimulatedClock:
    """In lock step with a simulated bench: a sleep is what moves its cell on.

    A run therefore gives the same samples however busy the PC is. `speed` caps the simulated
    seconds per real second; 0 is no cap.
    """

    accelerated = True
    _CATCH_UP_S = 0.25  # after a longer hold-up the pace starts afresh, and does not race

    def __init__(self, control: str, speed: float = 0.0) -> None:
        self.while_held: Callable[[], None] = lambda: None  # by another test on the same clock
        self._control = Control(control)
        self._speed = speed
        self._now_s: float | None = None
        self._due_s = 0.0

    def now(self) -> float:
        if self._now_s is None:
            self._now_s = self._control.sleep_until(0.0)
        return self._now_s

    def sleep(self, seconds: float) -> None:
        self.sleep_until(self.now() + seconds)

    def sleep_until(self, time_s: float) -> None:
        if self._speed:
            real_s = time.perf_counter()
            if real_s - self._due_s > self._CATCH_UP_S:
                self._due_s = real_s
            self._due_s += max(time_s - self.now(), 0.0) / self._speed
            time.sleep(max(self._due_s - real_s, 0.0))
        while (now_s := self._control.sleep_until(time_s)) < time_s:
            self.while_held()
        self._now_s = now_s

    def close(self) -> None:
        self._control.close()
