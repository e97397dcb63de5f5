"""The runner's engine: it walks a protocol, and deals with all that comes between two steps."""

import math
from collections import deque

from app.protocols import steps
from app.protocols.cursor import Cursor
from app.protocols.writing import sentence
from app.runner.endings import Ending
from app.runner.job import Job
from app.runner.limits import Sample
from app.runner.recovery import Recovery, bridge
from app.runner.sampler import Sampler
from app.runner.sharing._turns import WAITING, Turns
from app.runner.stepping import REPLAY_ENDED, Stepper
from db.schema import Status
from drivers.errors import LinkError

PAUSED, SKIPPED = "paused", "skipped"
CHAMBER_DRIFT_K = 3.0
CHAMBER_PATIENCE_S = 12 * 3600.0
MOST_GAPS_IN_PLACE = 10


class Engine:
    """`commands` is filled by another thread: pause, resume, skip, confirm."""

    def __init__(self, job: Job, sampler: Sampler, cursor: Cursor, commands: deque[str]) -> None:
        self.activity = ""
        self.question = ""
        self.stepper = Stepper(sampler, cursor)
        self._job, self._sampler, self._cursor, self._commands = job, sampler, cursor, commands
        self._log, self._station = sampler.log, sampler.station
        self._recovery: Recovery | None = None
        self._paused = self._skipping = self._confirmed = False
        self._requested_c: float | None = None
        self._chamber_in_doubt = job.resuming
        self._gaps: tuple[tuple[int, ...], float, int] = ((), 0.0, 0)  # where, and how many there
        shared = self._station.shared_chamber
        self._turns = Turns(shared, sampler, cursor) if shared else None
        self._chamber_moved = False  # for another test, so the cell needs its soak again

    @property
    def alarm(self) -> str:
        return self._recovery.alarm if self._recovery else ""

    @property
    def waiting(self) -> str:
        """The reason, while it waits for a shared chamber."""
        return self._turns.waiting if self._turns else ""

    def run(self) -> None:
        """Returns when the protocol is over; raises Ending, or InstrumentError, before that."""
        cursor = self._cursor
        while cursor.step is not None:
            try:
                if self._paused:
                    self._pause()
                elif self._turns and self._turns.must_wait():
                    self._wait_for_turn(self._turns)
                elif self._turns and self._turns.take_moved():
                    self._chamber_in_doubt = self._chamber_moved = True
                elif cursor.temperature_c != self._requested_c:
                    self._set_temperature()
                elif self._chamber_in_doubt:
                    self._await_chamber()
                elif self._step() == REPLAY_ENDED:
                    break
            except LinkError as error:
                self._recover(error)
        self.stepper.wait_for_edge()

    def _step(self) -> str:
        cursor = self._cursor
        assert cursor.step is not None
        reason = self.stepper.carry_out(sentence(cursor.step), self._interruption)
        if reason == PAUSED:
            cursor.redo_pulse()
        elif reason != WAITING:
            self._skipping = False
            cursor.advance()
        return reason

    def _interruption(self) -> str | None:
        self._obey()
        cursor, air_c = self._cursor, self._log.latest.ambient_c
        if isinstance(cursor.step, steps.SetTemperature):
            if self._turns and not (self._skipping or self._paused):
                if self._turns.must_wait():
                    return WAITING
                self._turns.take_moved()  # this step soaks anyway
            if cursor.remaining_s == math.inf:
                self._require_chamber_in_time(cursor.elapsed_s)
        elif self._has_drifted():
            message = f"The chamber is at {air_c:.1f} °C, not {cursor.temperature_c:g} °C."
            self._sampler.warn("drift", message)
        return SKIPPED if self._skipping else PAUSED if self._paused else None

    def _has_drifted(self) -> bool:
        air_c, wanted_c = self._log.latest.ambient_c, self._cursor.temperature_c
        return not (air_c is None or wanted_c is None) and abs(air_c - wanted_c) > CHAMBER_DRIFT_K

    def _obey(self) -> None:
        """One command at a time, so that two skips skip two steps."""
        if not self._commands:
            return
        command = self._commands.popleft()
        if command == "skip":
            self._skipping = True
            self._log.event("skip", "The operator skipped a step.")
        elif command in ("resume", "confirm") and self.question:
            self._confirmed = True
        elif command in ("pause", "resume"):
            self._paused = command == "pause"

    def _pause(self) -> None:
        def over(sample: Sample) -> str | None:
            self._obey()
            if self._skipping:
                self._skipping = False
                self._cursor.advance()
            return None if self._paused and self._cursor.step else "resumed"

        self._log.event("pause", "The operator paused the test.")
        self._log.change_run(status=Status.PAUSED)
        self.stepper.idle("Paused", over, for_person=True)
        if not self._paused:
            self._log.event("resume", "The operator resumed the test.")
        self._log.change_run(status=Status.RUNNING)

    def _set_temperature(self) -> None:
        wanted_c = self._sampler.set_point_c = self._cursor.temperature_c
        if wanted_c is not None and not self._station.chamber:
            self._ask_operator(wanted_c)
        elif wanted_c is not None and self._station.chamber and not self._turns:
            self._station.chamber.aim_at(wanted_c)
        self._requested_c = wanted_c

    def _wait_for_turn(self, turns: Turns) -> None:
        log = self._log

        def over(sample: Sample) -> str | None:
            if self._commands and self._commands[0] == "skip":
                self._commands.popleft()
                log.event("warning", "A wait for the chamber cannot be skipped.")
            self._obey()
            if self._paused:
                turns.withdraw()
                return PAUSED
            if self._confirmed:
                self._confirmed = False
                turns.confirm_taken_out()
            if turns.look_again(self._require_chamber_in_time):
                return "its turn"
            if self.question != (question := turns.turn.question) and question:
                log.event("question", question)
            self.question = question
            if question:
                self._sampler.wait_for_person()
            return None

        self._confirmed = False
        try:
            reason = self.stepper.idle("Waiting for the shared chamber", over, for_person=False)
        finally:
            self.question = turns.waiting = ""
        self._chamber_in_doubt = True
        planned = any(
            isinstance(one, steps.SetTemperature) for one in self._cursor.protocol.steps()
        )
        if not planned and reason != PAUSED and log.latest.ambient_c is not None:
            log.change_run(temperature_c=turns.turn.arrive_c or float(round(log.latest.ambient_c)))

    def _ask_operator(self, wanted_c: float) -> None:
        def answered(sample: Sample) -> str | None:
            self._obey()
            return SKIPPED if self._skipping else "confirmed" if self._confirmed else None

        self.question = f"Set the chamber to {wanted_c:g} °C, and confirm when it has got there."
        self._confirmed = False
        self._log.event("question", self.question)
        self._log.change_run(status=Status.PAUSED)
        if self.stepper.idle("Waiting for the operator", answered, for_person=True) == SKIPPED:
            self._skipping = isinstance(self._cursor.step, steps.SetTemperature)
            self._log.event("warning", f"The chamber was not confirmed to be at {wanted_c:g} °C.")
        else:
            self._log.event("confirm", f"The operator confirmed {wanted_c:g} °C.")
            self._station.act_as_operator(wanted_c)
        self.question = ""
        self._log.change_run(status=Status.PAUSED if self._paused else Status.RUNNING)

    def _await_chamber(self) -> None:
        """If the chamber has drifted in a gap, or been moved, so has the cell: soak it again."""
        cursor, log = self._cursor, self._log
        wanted_c = cursor.temperature_c
        settings = [
            step
            for step in cursor.protocol.steps()
            if isinstance(step, steps.SetTemperature) and step.temperature_c == wanted_c
        ]
        if isinstance(cursor.step, steps.SetTemperature):
            needed = self._chamber_moved and cursor.position()["soak_began_s"] is not None
            soak_s = cursor.step.soak_s - cursor.remaining_s  # the part that the step has counted
        else:
            needed = self._chamber_moved or self._has_drifted()
            soak_s = max((step.soak_s for step in settings), default=0.0)
        if wanted_c is None or not needed:
            self._chamber_in_doubt = self._chamber_moved = False
            return
        tolerance_k = max(step.tolerance_k for step in settings)
        began_s, arrived_s = log.clock_s, math.inf

        def soaked(sample: Sample) -> str | None:
            nonlocal arrived_s
            self._obey()
            if self._skipping or self._paused:
                return SKIPPED if self._skipping else PAUSED
            if abs((sample.ambient_c or 0.0) - wanted_c) <= tolerance_k:
                arrived_s = min(arrived_s, log.clock_s)
            elif arrived_s == math.inf:
                self._require_chamber_in_time(log.clock_s - began_s)
            return "soaked" if log.clock_s >= arrived_s + soak_s else None

        text = f"Waiting for the chamber to be at {wanted_c:g} °C again"
        self._chamber_in_doubt = self.stepper.idle(text, soaked, for_person=False) == PAUSED
        self._chamber_moved = self._chamber_moved and self._chamber_in_doubt
        self._skipping = False

    def _require_chamber_in_time(self, waited_s: float) -> None:
        if waited_s > CHAMBER_PATIENCE_S:
            wanted_c = self._cursor.temperature_c
            goal = "its set point" if wanted_c is None else f"{wanted_c:g} °C"
            raise Ending(
                Status.FAILED,
                f"The chamber did not reach {goal} in "
                f"{CHAMBER_PATIENCE_S / 3600:g} hours. Check it, then resume the run.",
            )

    def _recover(self, error: LinkError) -> None:
        log, station = self._log, self._station
        last, lost_s = log.latest, log.clock_s
        flowing, in_step = abs(last.current_a) > self._sampler.limits.noise_a, self.stepper.in_step
        self.stepper.close(lost_s, "link lost")
        self.stepper.begin_gap("Link lost")
        log.event("warning", str(error))
        self.activity = "reconnecting"
        recovery = self._recovery = Recovery(self._sampler, self._job.reconnect_s)
        off_s = math.inf
        try:
            off_s = recovery.make_safe()
            sample = recovery.reconnect()
        finally:
            self.activity, now_s = "", station.clock.now()
            flowed_s = min(min(off_s, now_s) - lost_s, station.watchdog_s or math.inf) * flowing
            log.skip_to(now_s)
            why = f"No samples for {now_s - lost_s:.1f} s, while a link was lost."
            bridge(log, self._cursor, why, lost_s - log.origin_s, flowed_s, last, in_step=in_step)
        log.count(log.clock_s, sample)
        self._count_gap(error)
        self._chamber_in_doubt = True

    def _count_gap(self, error: LinkError) -> None:
        """A fault that comes back at the same point will not go away by trying."""
        cursor = self._cursor
        if cursor.step is None:
            return
        place, elapsed_s, count = self._gaps
        stuck = place == cursor.place and abs(cursor.elapsed_s - elapsed_s) <= steps.LONGEST_PULSE_S
        self._gaps = cursor.place, cursor.elapsed_s, count + 1 if stuck else 1
        if self._gaps[2] >= MOST_GAPS_IN_PLACE:
            raise Ending(
                Status.FAILED, f"The link was lost {self._gaps[2]} times in a row. {error}"
            )
