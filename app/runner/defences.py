"""The limits of a job, with the checks added that do not rest on the cell's record."""

from collections.abc import Callable

from app.runner._last_run import History
from app.runner.cell_watch import CellWatch
from app.runner.charge_budget import ChargeBudget
from app.runner.endings import Trip
from app.runner.expectation import Expectation
from app.runner.job import Job
from app.runner.limits import Limits, Sample
from app.runner.sensor_watch import SensorWatch
from db.schema import Json
from drivers.roles import Ratings

_SMALL_A = 0.01


class Defences(Limits):
    """`saved` is the checkpoint of a resumed run; `overruled` says that a doubt was confirmed."""

    def __init__(
        self,
        job: Job,
        ratings: Ratings,
        saved: Json,
        warn: Callable[[str], None],
        *,
        overruled: bool = False,
    ) -> None:
        super().__init__(job.limits, ratings)
        history = job.history or History()
        known = saved.get("traits", history.traits)
        waived = history.trip if overruled else ""
        expected = Expectation(job.limits, job.chemistry, stated_unusual=bool(job.unusual))
        # A capacity that was typed in mAh must not make the whole current pass for noise.
        noise_a = min(self.noise_a, max(2 * ratings.current_error_a, _SMALL_A))
        self._watch = CellWatch(expected, noise_a, known, waived)
        self._sensor, self._warn = SensorWatch(expected), warn
        # If the cell has been elsewhere since a run stopped, its count says nothing any more.
        budget = ({} if overruled else saved.get("budget", {})) if saved else None
        self._budget = ChargeBudget(
            expected,
            ratings.current_error_a,
            start_soc=job.start_soc,
            full_v=None if job.unusual or waived == "charge_budget" else known.get("full_v"),
            saved=budget,
        )

    def begin(self, time_s: float, at_rest: Sample, charge_ah: float) -> None:
        """Take the pre-start reading, from which the first step's resistance is measured."""
        self._watch.check(time_s, at_rest, charge_ah, None)

    def state(self) -> Json:
        traits = self._watch.state() | {"full_v": self._budget.full_v}
        return super().state() | {"traits": traits, "budget": self._budget.state()}

    def check(
        self,
        time_s: float,
        sample: Sample,
        charge_ah: float,
        set_point_c: float | None = None,
        moved_v: float = 0.0,
    ) -> Trip | None:
        if trip := super().check(time_s, sample, charge_ah, set_point_c, moved_v):
            return trip
        air_c = set_point_c if sample.ambient_c is None else sample.ambient_c
        cell_c, ohm = sample.temperature_c, self._watch.ohm
        # Without a meter, the resistance may be that of the leads, which does not heat the cell.
        if cell_c is not None and ohm and sample.meter_v is not None:
            heat_w = ohm * sample.current_a**2
            if message := self._sensor.warning(time_s, heat_w, cell_c, air_c or 0.0):
                self._warn(message)
        return self._budget.check(time_s, sample, charge_ah) or self._watch.check(
            time_s, sample, charge_ah, air_c if cell_c is None else cell_c
        )
