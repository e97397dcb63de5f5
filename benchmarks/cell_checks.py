"""`python -m benchmarks.cell_checks`: false alarms of the wrong-cell checks on measured logs.

Every log is a sound test of the cell that it is said to be, so each trip or doubt is false. The
same logs then stand for wrong cells, to show what the checks catch.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, permutations
from pathlib import Path

import numpy as np

from app.cli.common import table
from app.runner._last_run import History
from app.runner.cell_watch import CellWatch
from app.runner.charge_budget import ChargeBudget
from app.runner.endings import Trip
from app.runner.expectation import Expectation
from app.runner.history import ending_of
from app.runner.limits import Sample
from app.runner.sensor_watch import SensorWatch
from benchmarks.cells import FOLDER
from db.errors import FileError
from db.limits import CellLimits
from db.readers import read
from db.readers.options import ReadOptions
from estimators.errors import DataError
from estimators.trace import Trace

# Chemistry, rated capacity and voltage window.
CELLS = {
    "samsung-30t": ("NMC", 3.0, 2.5, 4.2),
    "lg-hg2": ("NMC", 3.0, 2.5, 4.2),
    "lg-m50": ("NMC", 5.0, 2.5, 4.2),
    "calce-20r": ("NMC", 2.0, 2.5, 4.2),
    "calce-cs2-35": ("LCO", 1.1, 2.7, 4.2),
    "nasa-b0025": ("Li-ion", 2.0, 2.0, 4.2),
    "leaf": ("LMO", 33.0, 3.0, 4.2),
    "a123-lfp": ("LFP", 2.2, 2.0, 3.6),
    "a123-26650": ("LFP", 2.5, 2.0, 3.6),
    "calce-a123": ("LFP", 1.1, 2.0, 3.6),
    "eve-lf280": ("LFP", 280.0, 2.5, 3.65),
    "hina-na-ion": ("Na-ion", 10.0, 1.5, 3.95),
}
_SCRIPTS = {
    "ocv.mat": [f"OCVData.script{number}" for number in (1, 2, 3, 4)],
    "dyn50.mat": [f"DYNData.script{number}" for number in (1, 2, 3)],
}
START_FULL = ("samsung-30t", "lg-hg2")
_REST_S, _GAP_S = 55.0, 1200.0
_CURRENT_ERROR_A = 0.005  # a SourceMeter's


def expectation(cell: str, *, named: bool = True, size: float = 1.0) -> Expectation:
    chemistry, capacity_ah, min_v, max_v = CELLS[cell]
    amps = {"max_charge_a": capacity_ah, "max_discharge_a": capacity_ah}
    limits = CellLimits(capacity_ah=capacity_ah * size, min_v=min_v, max_v=max_v, **amps)
    return Expectation(limits, chemistry * named)


def logs(cell: str) -> Iterator[Trace]:
    """Oldest first where a cell was aged. A log with no temperature is given its folder's."""
    paths = sorted((FOLDER / cell).rglob("*.*"))
    if cell == "calce-cs2-35":
        paths.sort(key=lambda path: [int(path.stem.split("_")[part]) for part in (4, 2, 3)])
    for path in paths:
        folder = path.parent.name
        nominal_c = float(folder[:-1]) if folder.endswith("C") else 25.0
        for sheet in _SCRIPTS.get(path.name, [None]):
            try:
                trace = _read(path, sheet)
            except (FileError, DataError, ImportError) as error:
                print(f"Left out {path.name}: {error}")
                continue
            trace = replace(trace, name=f"{folder}/{path.name}", nominal_c=nominal_c)
            yield trace[np.isfinite(trace.voltage_v + trace.current_a)]


def _read(path: Path, sheet: str | None) -> Trace:
    if path.suffix != ".parquet":
        return read(path, ReadOptions(sheet=sheet)).trace
    import polars

    columns = polars.read_parquet(path).select("Test Time / s", "Current / A", "Voltage / V")
    return Trace(*columns.to_numpy().T)


def play(
    trace: Trace, expected: Expectation, known: dict, start_soc: float | None = None
) -> tuple[Trip | None, dict, float]:
    """As a run: its trip, the traits that it leaves, and the highest voltage that it reached."""
    watch = CellWatch(
        expected, max(2 * _CURRENT_ERROR_A, expected.limits.capacity_ah / 1000), known
    )
    budget = ChargeBudget(expected, _CURRENT_ERROR_A, start_soc=start_soc)
    columns = trace.time_s, trace.voltage_v, trace.current_a, trace.charge_ah()
    rows = zip(*(c.tolist() for c in (*columns, trace.best_temperature_c())), strict=True)
    trip, voltage_v = None, 0.0
    for time_s, voltage_v, current_a, charge_ah, cell_c in rows:
        sample = Sample(voltage_v, current_a, voltage_v)
        trip = budget.check(time_s, sample, charge_ah)
        if trip := trip or watch.check(time_s, sample, charge_ah, cell_c):
            break
    return trip, watch.state(), voltage_v


def warns_of_sensor(trace: Trace, expected: Expectation, ohm: float) -> bool:
    watch = SensorWatch(expected)
    columns = trace.time_s, ohm * trace.current_a**2, trace.best_temperature_c()
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return any(watch.warning(*row, air_c=0.0) for row in rows)


def rests(trace: Trace, capacity_ah: float) -> list[tuple[int, int]]:
    """The first and last sample of each rest of a minute or more that was logged throughout."""
    edges = np.flatnonzero(np.diff(np.r_[0, np.abs(trace.current_a) < capacity_ah / 1000, 0]))
    found = zip(edges[::2], edges[1::2] - 1, strict=True)
    long = [(a, b) for a, b in found if trace.time_s[b] - trace.time_s[a] >= _REST_S]
    return [(a, b) for a, b in long if np.diff(trace.time_s[a : b + 1]).max() < _GAP_S]


def tests_in(trace: Trace, capacity_ah: float) -> list[Trace]:
    """The log cut at the end of each rest, as if each piece were a run of its own."""
    cuts = [0, *(last for _, last in rests(trace, capacity_ah)), len(trace) - 1]
    return [trace[a : b + 1] for a, b in pairwise(cuts) if b - a > 10]


def false_alarms(cell: str, traces: list[Trace]) -> Iterator[tuple[str, str]]:
    """Each trial's kind, and its false alarm if it has one."""
    expected = expectation(cell)
    capacity_ah, left = expected.limits.capacity_ah, []
    known: dict = {}
    for trace in traces:
        start_soc = 1.0 if cell in START_FULL else None
        trip, traits, _ = play(trace, expectation(cell, named=False), {}, start_soc)
        left.append(traits)
        yield "whole", f"{trace.name}: {trip}" if trip else ""
        if trace.temperature_c is not None and traits.get("ohm"):
            yield "sensor", trace.name * warns_of_sensor(trace, expected, traits["ohm"])
        for piece in tests_in(trace, capacity_ah):
            first, later = play(piece, expected, {})[0], play(piece, expected, known)
            yield "first", f"{trace.name} at {piece.time_s[0]:.0f} s: {first}" if first else ""
            yield "next", f"{trace.name} at {piece.time_s[0]:.0f} s: {later[0]}" * bool(later[0])
            known = known if later[0] else later[1]
        for first_row, last_row in rests(trace, capacity_ah):
            for end in {max(first_row - 1, 0), (first_row + last_row) // 2}:
                history = History(traits=traits, **ending_of(trace[max(end - 6000, 0) : end + 1]))
                low_v, high_v = expected.resting_range_v(history, trace.voltage_v[end])
                moved = (
                    f"{trace.name}: {trace.voltage_v[end]:.3f} to {trace.voltage_v[last_row]:.3f} V"
                )
                yield "rest", "" if low_v <= trace.voltage_v[last_row] <= high_v else moved
    if cell != "calce-cs2-35":  # whose logs are years of wear apart
        for one, other in permutations(range(len(traces)), 2):
            if "hppc" in traces[other].name or cell not in START_FULL:  # those have many logs
                trip = play(traces[other][:20_000], expected, left[one])[0]
                yield "any", f"{traces[other].name} after {traces[one].name}: {trip}" * bool(trip)


def caught(cell: str, traces: list[Trace]) -> Iterator[tuple[str, str, bool]]:
    """Each wrong-cell trial's kind, and whether it was stopped."""
    for trace in traces:
        charge_ah = np.maximum(np.diff(trace.charge_ah()), 0)
        charged = charge_ah.sum() > 0.5 * CELLS[cell][1] and trace.current_a.max() > 0
        if charged and "cs2" not in cell and not _is_drive(trace):
            if CELLS[cell][0] == "LFP":
                limits = expectation(cell).limits.model_copy(update={"max_v": 4.2})
                trip, _, voltage_v = play(trace, Expectation(limits, "NMC"), {})
                yield "LFP as NMC", f"{trace.name} {voltage_v:.2f} V" * bool(trip), bool(trip)
            elif expectation(cell).sloping:
                yield "capacity ×10", "", bool(play(trace, expectation(cell, size=10), {})[0])


def swaps(warm: dict[str, Trace]) -> Iterator[tuple[float, bool]]:
    """One cell's log under another's record and history: its size against that, and if stopped."""
    for chosen, held in permutations(warm, 2):
        if CELLS[chosen][3] == CELLS[held][3]:  # else the voltage limits tell them apart
            known = play(warm[chosen], expectation(chosen), {})[1]
            trip = play(warm[held], expectation(chosen), known)[0]
            yield CELLS[held][1] / CELLS[chosen][1], bool(trip)


def _is_drive(trace: Trace) -> bool:
    """Whether no steady charge of ten minutes is in it."""
    edges = np.flatnonzero(np.diff(np.r_[0, trace.current_a > 0, 0]))
    return not (trace.time_s[edges[1::2] - 1] - trace.time_s[edges[::2]] > 600).any()


def main() -> None:
    if not FOLDER.is_dir():
        raise SystemExit(f"This benchmark needs the measured cells in {FOLDER}.")
    kinds = {
        "whole": "Whole logs",
        "first": "Pieces, as first runs",
        "next": "Pieces, in turn",
        "any": "Logs after any other",
        "rest": "Resting voltages",
        "sensor": "Sensor warnings",
    }
    rows, stopped, warm = [], defaultdict(list), {}
    trials, alarms = Counter[str](), Counter[str]()
    for cell in CELLS:
        traces = list(logs(cell))
        found = list(false_alarms(cell, traces))
        if at_room := [trace for trace in traces if 20 <= trace.nominal_c <= 25]:
            warm[cell] = next((trace for trace in at_room if "hppc" in trace.name), at_room[0])
        for kind, alarm in found:
            if alarm:
                print(f"False alarm, {cell}, {kind}: {alarm}")
        made, false = Counter(k for k, _ in found), Counter(k for k, alarm in found if alarm)
        rows.append((cell, *(f"{false[kind]} of {made[kind]}" for kind in kinds)))
        trials, alarms = trials + made, alarms + false
        for kind, where, was in caught(cell, traces):
            stopped[kind].append(was)
            if where:
                print(f"{kind}: stopped {cell} {where}")
    rows.append(("all", *(f"{alarms[kind]} of {trials[kind]}" for kind in kinds)))
    print(table(("False alarms", *kinds.values()), rows))
    for size, was in swaps(warm):
        stopped["another cell, " + ("within" if 1 / 3 < size < 3 else "beyond") + " ×3"].append(was)
    for kind, results in stopped.items():
        print(f"{kind}: {sum(results)} of {len(results)} were stopped")


if __name__ == "__main__":
    main()
