"""Recovery from a lost link: make safe what can be reached, reconnect, and check all again."""

import math

from app.protocols.cursor import Cursor
from app.runner import checks, tickets
from app.runner.endings import Ending
from app.runner.lag import LAG_S
from app.runner.limits import Sample
from app.runner.logbook import Logbook
from app.runner.sampler import Sampler
from db.schema import Status
from drivers.errors import InstrumentError, LinkError

# An attempt on a dead link is a row of timeouts, during which the guardian could do no better.
ATTEMPT_S = 60.0
_RETRY_S = 1.0
_ALERT_AFTER_S = 30.0


def bridge(
    log: Logbook,
    cursor: Cursor,
    message: str,
    from_s: float,
    flowed_s: float,
    last: Sample,
    *,
    in_step: bool = True,
) -> None:
    """Record a gap that began at the run's time `from_s`, in which `last` held for `flowed_s`.

    That charge goes into the count and the step's progress, but no sample is made up for it.
    """
    assumed_ah = log.add_charge(last.current_a, last.voltage_v, max(flowed_s, 0.0)) / 3600
    if assumed_ah and cursor.step is not None:
        message += f" {assumed_ah:+.5f} Ah is taken to have flowed while the output was on."
        cursor.begin(0.0)
        cursor.check(flowed_s * in_step, math.nan, math.nan, log.charge_ah)
    log.event("gap", message, from_s, gap_s=log.time_s - from_s, assumed_ah=assumed_ah)
    cursor.redo_pulse()


class Recovery:
    """One outage. Both of its stages raise Ending once `patience_s` is over."""

    def __init__(self, sampler: Sampler, patience_s: float) -> None:
        self.alarm = ""
        self._sampler = sampler
        self._station = sampler.station
        self._began_s = sampler.clock.now()
        self._patience_s = patience_s
        self._identities = sampler.station.instruments.identities()

    def make_safe(self) -> float:
        """Returns when the output went off."""
        alerted = False
        while True:
            self._sampler.outside.allow(ATTEMPT_S)
            try:
                off_s = self._station.off()
            except InstrumentError as error:
                if not self.alarm:
                    self.alarm = tickets.UNCONFIRMED
                    self._sampler.log.event("alarm", f"{self.alarm} {error}")
                if not alerted and self._elapsed_s() > _ALERT_AFTER_S:
                    alerted = True
                    self._sampler.outside.alert(str(error))
                self._wait(error)
            else:
                if self.alarm:
                    self.alarm = ""
                    self._sampler.log.event("off", "The output is now confirmed off.")
                return off_s

    def reconnect(self) -> Sample:
        """Returns the cell's first reading after the gap."""
        while True:
            self._sampler.outside.allow(ATTEMPT_S)
            try:
                return self._attempt()
            except InstrumentError as error:
                if not isinstance(error, LinkError):
                    raise
                self.make_safe()  # the attempt may have got as far as connecting the cell
                self._wait(error)

    def _attempt(self) -> Sample:
        station, instruments = self._station, self._station.instruments
        for instrument in filter(None, (instruments.cycler, instruments.meter)):
            instrument.connect()
        station.poll_inline()
        for poller in station.pollers:
            poller.latest()
        for role, identity in instruments.identities().items():
            if identity != self._identities[role]:
                message = f"Another {role} has taken the place of the first: {identity}."
                raise Ending(Status.FAILED, message)
        found, sample = checks.of_cell(station, self._sampler.limits.cell, LAG_S)
        if (reason := checks.refusal(found)) or sample is None:
            raise Ending(Status.FAILED, f"A check failed after the link was lost. {reason}")
        return sample

    def _elapsed_s(self) -> float:
        return self._sampler.clock.now() - self._began_s

    def _wait(self, error: InstrumentError) -> None:
        self._sampler.outside.publish()
        if self._elapsed_s() > self._patience_s:
            raise Ending(Status.FAILED, f"Gave up after {self._patience_s:g} s. {error}")
        until_s = self._sampler.clock.now() + _RETRY_S
        if not self._sampler.wait_until(until_s):
            self._sampler.clock.sleep_until(until_s)  # commands wait for the link
