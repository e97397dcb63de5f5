"""The one interface to all filters: a sample, a chunk or a whole log, by the same compiled code."""

import math
from functools import lru_cache

import numpy as np

from estimators.compiled import interpreted
from estimators.errors import DataError
from estimators.filters import registry
from estimators.filters.kind import FilterSettings
from estimators.filters.results import EnergyCurve, Estimate, Estimates, as_estimate
from estimators.filters.samples import ADAPTED, CURRENT, DISCHARGE_W, MAX_C_RATE, VOLTAGE
from estimators.filters.state import STATE, Record
from estimators.kernel import pack, usual_temperature_c
from estimators.model import Model
from estimators.progress import Progress, silent
from estimators.trace import Floats, Trace

_CHUNK = 100_000  # samples between two reports of progress


class Filter:
    """A filter at work on one cell. Each call to `step` or `run` carries on from the last.

    With no `soc0`, the first guess is read from the first good voltage, as if the cell had rested.
    `temperature_c` holds until a sample has one. The current limits cap the power limits.
    """

    def __init__(
        self,
        name: str,
        model: Model,
        *,
        soc0: float | None = None,
        settings: FilterSettings | None = None,
        temperature_c: float | None = None,
        max_charge_a: float = math.inf,
        max_discharge_a: float = math.inf,
    ) -> None:
        self.kind, self.model = registry.find(name), model
        self.settings = settings or self.kind.settings()
        if type(self.settings) is not self.kind.settings:
            raise TypeError(f"{name} takes {self.kind.settings.__name__}")
        self.soc0 = checked_soc(soc0, "The first guess")  # set by the first good sample if None
        self._assumed_c = temperature_c
        self._tables, self._energy = pack(model), _energy_curve(model)
        self._replay = self.kind.replay
        self._sample = np.empty((1, 5))
        self._row = np.empty((1, ADAPTED + len(self.kind.adapts)))

        self._f, self._own = f, own = _record(STATE), _record(self.kind.own_type)
        f["n"], f["time_s"], f["H"], f["kept"] = 1, math.nan, 1.0, 1.0
        f["x"][0] = 0.5 if soc0 is None else soc0
        f["temperature_c"] = usual_temperature_c(model) if temperature_c is None else temperature_c
        # Until the first good sample there is nothing better to report.
        f["parameters"][: self._tables.parameters.shape[2]] = self._tables.parameters[0, 0]
        f["predicted_v"] = np.interp(f["x"][0], model.ocv_soc, model.ocv_v[0])
        f["min_v"], f["max_v"] = model.min_v, model.max_v
        f["max_charge_a"], f["max_discharge_a"] = max_charge_a, max_discharge_a
        for setting, value in self.settings:
            own[setting] = value
        self.settings.start(model, f, own)

    @property
    def skipped(self) -> int:
        """How many bad samples there have been."""
        return int(self._f["skipped"])

    @property
    def state(self) -> Floats:
        """SOC, each pair's voltage, any hysteresis, then any states of the filter's own."""
        return np.array(self._f["x"][: self._f["n"]])

    @property
    def covariance(self) -> Floats:
        return np.array(self._f["P"][: self._f["n"], : self._f["n"]])

    def step(
        self,
        time_s: float,
        current_a: float,
        voltage_v: float,
        temperature_c: float | None = None,
    ) -> Estimate:
        """Take one sample. Its current has flowed since the sample before."""
        cell_c = math.nan if temperature_c is None else temperature_c
        self._sample[0] = time_s, current_a, voltage_v, cell_c, math.nan
        self._feed(self._sample, self._row)
        return as_estimate(self._row[0].tolist(), self.kind.adapts, self._energy)

    def run(self, trace: Trace, *, brief: bool = False, progress: Progress = silent) -> Estimates:
        """Take a log, or the next part of one. `brief` leaves out power and what is adapted."""
        if self._assumed_c is None and trace.nominal_c is not None:
            self._assumed_c = trace.nominal_c
            if math.isnan(self._f["time_s"]):
                self._f["temperature_c"] = trace.nominal_c
        channels = (
            trace.time_s,
            trace.current_a,
            trace.voltage_v,
            trace.temperature_c,
            trace.ambient_c,
        )
        rows = np.empty((len(trace), DISCHARGE_W if brief else self._row.shape[1]))
        skipped = self.skipped
        for first in range(0, len(trace), _CHUNK):
            progress(first / len(trace), f"Running {self.kind.name}")
            chunk = slice(first, first + _CHUNK)
            samples = np.empty((len(rows[chunk]), len(channels)))
            for column, values in enumerate(channels):
                samples[:, column] = math.nan if values is None else values[chunk]
            self._feed(samples, rows[chunk])
        adapts = () if brief else self.kind.adapts
        return Estimates(trace.time_s, rows, adapts, self._energy, self.skipped - skipped)

    def _feed(self, samples: Floats, rows: Floats) -> None:
        if self.soc0 is None and (good := self._can_guess_from(samples)).any():
            first = int(good.argmax())
            self._replay(self._tables, self._f, self._own, samples[:first], rows[:first])
            self._f["x"][0] = self.soc0 = self._guess(samples[first])
            samples, rows = samples[first:], rows[first:]
        self._replay(self._tables, self._f, self._own, samples, rows)

    def _can_guess_from(self, samples: Floats) -> Floats:
        voltage_v, model = samples[:, VOLTAGE], self.model
        plausible = (voltage_v > 0.25 * model.min_v) & (voltage_v < 1.5 * model.max_v)
        return np.asarray(plausible & (abs(samples[:, CURRENT]) <= MAX_C_RATE * model.capacity_ah))

    def _guess(self, sample: Floats) -> float:
        _, current_a, voltage_v, *readings_c = sample
        known_c = (t for t in (*readings_c, self._f["temperature_c"]) if math.isfinite(t))
        return soc_from_voltage(self.model, voltage_v, current_a, next(known_c))


def soc_from_voltage(
    model: Model, voltage_v: float, current_a: float, temperature_c: float
) -> float:
    """The SOC of a cell that had rested until this sample's current began."""
    here = model.resample(temperature_c=np.array([temperature_c]))
    ohmic_v = current_a * np.median(here.r0_ohm)
    return here.soc_at_rest(voltage_v - ohmic_v, temperature_c)


def checked_soc(soc: float | None, what: str) -> float | None:
    if soc is not None and not 0 <= soc <= 1:
        raise DataError(f"{what} is a fraction from 0 to 1, such as 0.8 for 80 %, not {soc:g}.")
    return soc


def _record(fields: np.dtype[np.void]) -> Record:
    """Zeros. Plain Python needs NumPy's record class to read the fields as attributes."""
    zeros = np.zeros(1, fields)
    return (zeros.view(np.recarray) if interpreted() else zeros)[0]


@lru_cache(maxsize=4)
def _energy_curve(model: Model) -> EnergyCurve:
    usual = model.resample(temperature_c=np.array([usual_temperature_c(model)]))
    soc = np.linspace(0.0, 1.0, 501)
    middle_v = np.interp((soc[1:] + soc[:-1]) / 2, usual.ocv_soc, usual.ocv_v[0])
    return EnergyCurve(soc, np.cumsum([0.0, *middle_v * np.diff(soc)]) * model.capacity_ah)
