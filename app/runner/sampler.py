"""The sampling loop of a test: wait, read, check the limits, count the charge, and record."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from app.runner.endings import Ending, Trip
from app.runner.lag import Recent
from app.runner.limits import Limits, Sample
from app.runner.logbook import Logbook
from app.runner.pacing import Lead, _Crowding
from app.runner.setpoints import Delivery, Setpoint, Setpoints
from app.runner.station import Station

_SLICE_S = 0.05  # of real time; a stop is noticed within this
_PATIENCE_S = {Delivery.EXCESS: 1.0, Delivery.SHORT: 3.0}
# A PC that is crowded, or wakes the loop this late, gets fewer and larger writes.
_STARVED_S, _STARVED_PUBLISH_S = 0.003, 0.28
_QUIET_S = 600.0  # between two warnings of a kind


@dataclass(frozen=True)
class Outside:
    """What the control loop needs of the world. None of these may block."""

    beat: Callable[[], None]  # shows the guardian that the loop is alive
    allow: Callable[[float], None]  # likewise, and that the next beat may take this long
    ending: Callable[[], Ending | None]  # a stop, a signal or a failed disk
    has_commands: Callable[[], bool]
    publish: Callable[[], None]
    alert: Callable[[str], None]


class Sampler:
    def __init__(self, station: Station, limits: Limits, log: Logbook, outside: Outside) -> None:
        self.station, self.log, self.outside = station, log, outside
        self.clock = station.clock
        self.limits = limits
        self.setpoints = Setpoints(limits, station.cycler.ratings)
        self.reading, self._asking_faults = Lead(), Lead()
        self._lateness, self._crowding = Lead(), _Crowding()
        self.set_point_c: float | None = None
        self._switching: dict[tuple[int, bool], Lead] = {}
        self._asked_a, self._meter_v = Recent(), Recent()
        self._wrong_since_s: float | None = None
        self._faults_s = -math.inf
        self._warned_s: dict[str, float] = {}
        self._published = 0.0
        self._calendar_s = math.inf
        simulation = station.bench.simulation
        self._replay = bool(simulation and simulation.replay)
        speed = simulation.speed if simulation and self.clock.accelerated else 1.0
        self._slice_s = _SLICE_S * speed or math.inf
        # Somebody may be watching a paced bench; one that runs flat out has better things to do.
        self._publish_every_s = 0.08 if speed else 0.25

    def wait_until(self, due_s: float) -> bool:
        """False if a command came first. Raises Ending."""
        slept = False
        while True:
            self.outside.beat()
            if ending := self.outside.ending():
                raise ending
            now_s = self.clock.now()
            if now_s >= due_s - 1e-7:
                if slept and not self.clock.accelerated:
                    self._lateness.note(now_s - due_s)
                return True
            if self.outside.has_commands():
                return False
            self.clock.sleep_until(min(due_s, now_s + self._slice_s))
            slept = True

    def wait_for_person(self) -> None:
        """A clock that runs flat out would fill the disk before anybody had answered."""
        if self._slice_s == math.inf:
            time.sleep(_SLICE_S)

    def look(self) -> tuple[Sample, Delivery]:
        """Take a reading. Raises Trip, with the reading that tripped written."""
        station, log = self.station, self.log
        station.poll_inline()
        began_s = self.clock.now()
        sample = self._read()
        self.reading.note(self.clock.now() - began_s)
        if log.latest.meter_v is not None:
            self._meter_v.note(log.latest.meter_v, began_s)
        if glitch := self.limits.readings(sample, self._moved_v(began_s, sample)):
            # Cycler and meter do not read at the same instant, so look once more.
            sample = self._read()
            if not self.limits.readings(sample, self._moved_v(began_s, sample)):
                self.warn("glitch", f"One reading was taken again. {glitch}")
        moved_v = self._moved_v(began_s, sample)
        trip = self.limits.check(began_s, sample, log.charge_ah, self.set_point_c, moved_v)
        delivery = Delivery.AS_ASKED
        if not (trip or self._replay):
            lagging = self._is_lagging(began_s, sample)
            delivery = self.setpoints.delivery(station.setpoint, sample, lagging=lagging)
            trip = self._misdelivery(began_s, Delivery.AS_ASKED if lagging else delivery, sample)
        if trip:
            log.write()
        log.count(began_s, sample)
        if trip:
            log.write()
            raise trip
        return sample, delivery

    def switch(self, setpoint: Setpoint, at_s: float = -math.inf) -> float:
        """Change the current, at `at_s` if that is still ahead. Returns the true edge."""
        station, before = self.station, self.station.setpoint
        if setpoint.sign > 0 and (trip := self.limits.charging(self.log.latest)):
            raise trip
        lead = self._switching.setdefault((before.sign, setpoint.level_v is None), Lead())
        # The wait is no longer than a reading, so nothing needs to interrupt it.
        if (start_s := at_s - lead.typical_s * (setpoint != before)) > self.clock.now():
            self.clock.sleep_until(start_s)
        if ending := self.outside.ending():
            raise ending
        if setpoint == before:
            return at_s if at_s >= self.log.clock_s else self.log.clock_s
        now_s = self.clock.now()
        edge_s = station.set(setpoint)
        self._asked_a.note(before.asked_a, edge_s)
        lead.note(edge_s - now_s)
        return edge_s

    def chores(self, spare_s: float) -> None:
        """What follows a reading, given `spare_s` until something must be on time."""
        station, now_s = self.station, self.clock.now()
        waited_s = now_s - self._faults_s
        has_time = spare_s > 2 * self._asking_faults.typical_s
        if waited_s >= station.cadence.alarms_s * (1 if has_time else 5):
            self._faults_s = now_s
            self.require_no_faults()
            self._asking_faults.note(self.clock.now() - now_s)
        if station.chamber and station.chamber.alarms:
            raise Trip("chamber_alarm", " ".join(station.chamber.alarms))
        for poller in station.pollers:
            while poller.hiccups:
                self.warn(poller.role, poller.hiccups.popleft())
        # The clock of a run stands still while some systems sleep; the calendar does not.
        before_s, self._calendar_s = self._calendar_s, time.time() - time.perf_counter()
        if (slept_s := self._calendar_s - before_s) > 5 and not self.clock.accelerated:
            self.warn("sleep", f"The PC slept for {slept_s:.0f} s, or its clock was put forward.")
        starved = self._lateness.typical_s > _STARVED_S or self._crowding.lately()
        every_s = _STARVED_PUBLISH_S if starved else self._publish_every_s
        if time.monotonic() - self._published >= every_s:
            self._published = time.monotonic()
            self.outside.publish()

    def require_no_faults(self) -> None:
        self.outside.beat()
        if faults := self.station.cycler.faults():
            raise Trip("cycler_alarm", " ".join(faults))

    def warn(self, topic: str, message: str) -> None:
        if self.log.clock_s - self._warned_s.get(topic, -math.inf) >= _QUIET_S:
            self._warned_s[topic] = self.log.clock_s
            self.log.event("warning", message)

    def _read(self) -> Sample:
        sample = self.station.read()
        self.clock.sleep(0.0)  # a simulated clock learns only now if the reading overran
        return sample

    def _is_lagging(self, now_s: float, sample: Sample) -> bool:
        """Whether the current is among those asked for of late."""
        low_a, high_a = self._asked_a.span(now_s, self.station.setpoint.asked_a)
        noise_a = self.limits.noise_a
        slack_a = noise_a + 0.03 * abs(sample.current_a)
        return high_a - low_a > noise_a and low_a - slack_a <= sample.current_a <= high_a + slack_a

    def _moved_v(self, now_s: float, sample: Sample) -> float:
        """How far a recent change of current has moved the meter."""
        low_a, high_a = self._asked_a.span(now_s, self.station.setpoint.asked_a)
        if sample.meter_v is None or high_a - low_a <= self.limits.noise_a:
            return 0.0
        low_v, high_v = self._meter_v.span(now_s, sample.meter_v)
        return high_v - low_v

    def _misdelivery(self, now_s: float, delivery: Delivery, sample: Sample) -> Trip | None:
        """A current takes a moment to follow its set point, but no longer than that."""
        if delivery not in _PATIENCE_S:
            self._wrong_since_s = None
            return None
        if self._wrong_since_s is None:
            self._wrong_since_s = now_s
        if now_s - self._wrong_since_s < _PATIENCE_S[delivery] - 1e-7:
            return None
        asked_a = self.station.setpoint.asked_a
        message = (
            f"The current is {sample.current_a:.3f} A where {asked_a:.3f} A was asked for. Check "
            "the cycler, the fuse and the leads."
        )
        return Trip("current_error", message, sample.current_a, asked_a)
