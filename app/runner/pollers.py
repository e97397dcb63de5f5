"""Background polling of slow instruments, so that they never delay the limit checks."""

import math
import threading
from collections import deque

from app.runner.pacing import Cadence
from drivers.clock import Clock
from drivers.errors import InstrumentError, LinkError
from drivers.roles import Chamber, Meter

CHAMBER_STALE_S = 60.0


class Poller:
    """Reads a slow instrument on a thread of its own, and reconnects it after a hiccup.

    An accelerated clock moves only for one thread, so there the control loop calls `poll`.
    """

    def __init__(
        self, role: str, instrument: Meter | Chamber, clock: Clock, period_s: float, stale_s: float
    ) -> None:
        self.role = role
        self.value = math.nan
        self.alarms: list[str] = []
        self.hiccups: deque[str] = deque(maxlen=10)  # for the loop to record
        self.period_s = period_s
        self.polled_s = -math.inf
        self._instrument = instrument
        self._clock = clock
        self._stale_s = stale_s
        self._read_s = -math.inf
        self._error: str | None = None
        self._turn = threading.Lock()
        self._wake = threading.Event()
        self._closing = False

    def start(self) -> None:
        threading.Thread(target=self._keep_polling, name=self.role, daemon=True).start()

    def latest(self) -> float:
        if self._error and self._clock.now() - self._read_s > self._stale_s:
            raise LinkError(self._error)
        if not self._clock.accelerated and self._clock.now() - self._read_s > self._stale_s:
            raise LinkError(f"The {self.role} has given no reading for {self._stale_s:g} s.")
        return self.value

    def poll(self) -> None:
        with self._turn:
            if self._closing:
                return
            self.polled_s = self._clock.now()
            try:
                if self._error:
                    self._instrument.connect()
                self._exchange()
            except InstrumentError as error:
                if not self._error:
                    self.hiccups.append(str(error))
                self._error = str(error)
            else:
                self._error = None

    def poll_soon(self) -> None:
        self.polled_s = -math.inf
        self._wake.set()

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        with self._turn:
            pass  # a poll that is under way ends first

    def _exchange(self) -> None:
        value = self._instrument.read()
        self.value = value if math.isfinite(value) else self._instrument.read()
        self._read_s = self._clock.now()

    def _keep_polling(self) -> None:
        while not self._closing:
            self._wake.wait(self.period_s)
            self._wake.clear()
            self.poll()


class ChamberPoller(Poller):
    """Also hands the set point over, so that the control loop never waits for the chamber."""

    def __init__(self, chamber: Chamber, clock: Clock, cadence: Cadence) -> None:
        super().__init__("chamber", chamber, clock, cadence.chamber_s, CHAMBER_STALE_S)
        self._chamber = chamber
        self._wanted_c: float | None = None
        self._sent_c: float | None = None
        self._alarms_every_s, self._alarms_s = cadence.alarms_s, -math.inf

    def aim_at(self, temperature_c: float) -> None:
        self._wanted_c = temperature_c
        self.poll_soon()

    def _exchange(self) -> None:
        wanted_c = self._wanted_c
        if wanted_c is not None and (self._error or wanted_c != self._sent_c):
            self._chamber.set_temperature(wanted_c)
            self._sent_c = wanted_c
        if self._error or self._clock.now() - self._alarms_s >= self._alarms_every_s:
            self.alarms, self._alarms_s = self._chamber.faults(), self._clock.now()
        super()._exchange()
