"""Fits of a cell that has aged, the choice among its models, and sharing one."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest

from app.workflows import _fit_plan, fitting, model_sharing, models, results, sources
from app.workflows.ocv import analyse_ocv
from app.workflows.pulses import pulse_table
from db import cells, runs
from db import models as stored_models
from db.readers import read
from db.records import edit
from db.schema import Cell, Run, StoredModel
from estimators.cycles import tabulate
from estimators.fitting.gaps import mend
from estimators.fitting.settings import FitSettings
from estimators.parts.splitting import split
from estimators.trace import Trace
from tests.estimators.parts.support import NMC, charge, discharge, drive, logged, rest
from tests.support import LIMITS

MAY = datetime(2026, 5, 1, tzinfo=UTC)
QUICK = FitSettings(rc=1, method="pulse")
_PULSES = [(-1, 10, 1), (0, 300, 10), (-1, 342.8, 10), (0, 900, 60)]
STEPS = {
    "ocv": [*rest(), (-0.05, 70_560, 120), *rest()],
    "hppc": [*rest(), *_PULSES * 10],
    "drive": [*rest(), *drive(0.5), *rest()],
    "cycle": [*rest(), *discharge(0.98), *rest()],
}


def aged(health):
    return replace(NMC, capacity_ah=3.0 * health, r0_ohm=NMC.r0_ohm / health**2)


@cache
def log_of(kind, health=1.0, at_c=25.0, count=1):
    steps = [*STEPS[kind], *[*charge(0.98), *STEPS[kind]] * (count - 1)]
    return replace(logged(steps, model=aged(health), temperature_c=at_c), name=kind)


def add(store, day, kind, *how, cell="A"):
    """A `day` of None is a file with no dates."""
    started_at = None if day is None else MAY + timedelta(days=day)
    stored_kind = "other" if kind == "cycle" else kind
    return runs.add(store, cell, log_of(kind, *how), started_at=started_at, kind=stored_kind).id


def check_up(day, health=1.0, at_c=25.0):
    later = None if day is None else day + 1
    return [(day, "ocv", health, at_c), (later, "hppc", health, at_c)]


FOUR_TEMPERATURES = [t for n, at_c in enumerate((25, 40, 10, 0)) for t in check_up(9 * n, 1, at_c)]


@pytest.mark.parametrize(
    ("life", "fitted"),
    [
        pytest.param([*check_up(0), *check_up(7, 0.95)], [2, 3], id="faded"),
        pytest.param([*check_up(0), *check_up(90)], [2, 3], id="months on a shelf"),
        pytest.param([*check_up(0), (2, "cycle", 1, 25, 7), *check_up(4)], [3, 4], id="cycled"),
        pytest.param([*check_up(0), *check_up(3, 0.995)], [0, 1, 2, 3], id="done again"),
        pytest.param([(0, "ocv"), (200, "hppc")], [0, 1], id="pulses much later"),
        pytest.param([*check_up(0), (50, "ocv", 0.9)], [0, 1], id="the newest is half done"),
        pytest.param([*FOUR_TEMPERATURES, *check_up(45, 0.96)], range(10), id="25 °C control"),
        pytest.param([*FOUR_TEMPERATURES, *check_up(200, 0.96)], [8, 9], id="a check-up after"),
        pytest.param([*FOUR_TEMPERATURES, *check_up(40, 0.85)], [8, 9], id="worn elsewhere"),
        pytest.param(
            [*check_up(0), (2, "cycle", 1, 25, 45), *check_up(12, 0.9, 10)], [3, 4], id="colder too"
        ),
        pytest.param(
            [(None, kind, health) for kind in ("hppc", "ocv") for health in (1, 0.8, 0.9)],
            [1, 4],
            id="undated, in the order of their names",
        ),
    ],
)
def test_a_default_fit_takes_the_tests_of_one_age(store, life, fitted):
    ids = [add(store, *test) for test in life]
    assert fitting.readiness(store, "A").default_tests == [ids[n] for n in fitted]


@pytest.mark.parametrize("clock_s", [0, 1.7e9])
def test_check_ups_within_one_imported_log(store, clock_s):
    def block(cycles):
        tests = [STEPS["ocv"], STEPS["hppc"], *[STEPS["cycle"]] * cycles]
        return [step for test in tests for step in (*test, *charge(0.98))]

    trace = logged(block(6) + block(6) + block(1))
    trace = replace(trace, time_s=trace.time_s + clock_s)
    run = runs.add(store, "A", trace, kind="full", started_at=MAY)
    state = fitting.readiness(store, "A")
    assert state.default_tests == [f"{run.id}#17", f"{run.id}#18"]
    assert state.dates[f"{run.id}#1"] == MAY
    assert [each.title[:10] for each in state.check_ups] == [f"check-up {n}" for n in (1, 2, 3)]


@pytest.fixture
def two_ages(store):
    life = [*check_up(0), (2, "drive"), *check_up(60, 0.9), (62, "drive", 0.9)]
    return [add(store, *test) for test in life]


def test_each_age_gets_its_own_model_and_the_newest_is_offered(cli, store, two_ages):
    with (
        patch.object(sources, "split", wraps=sources.split) as split,
        patch.object(_fit_plan, "by_age", wraps=_fit_plan.by_age) as planned,
    ):
        late = fitting.fit(store, "A", settings=QUICK)
    assert (split.call_count, planned.call_count) == (len(two_ages), 1)
    assert late.model.capacity_ah == pytest.approx(0.98 * 2.7, rel=0.005)
    assert [error.run for error in late.quality.errors if not error.fitted] == [two_ages[5]]
    assert "Only the newest was fitted: check-up 2 (2026-06-" in late.quality.warnings[0]

    early = cli("fit", "--cell", "A", "--check-up", 1, "--method", "pulse", "--json").json
    assert early["runs"] == two_ages[:2]
    assert "has had 2" in cli("fit", "--cell", "A", "--check-up", 3).refusal
    assert models.chosen_id(store, "newest", "A") == late.id  # though it was made first
    first, second = cli("model", "history", "--cell", "A", "--json").json
    assert (first["model"], second["model"]) == (early["model"], late.id)
    assert second["r0_ohm"] / first["r0_ohm"] == pytest.approx(1 / 0.81, rel=0.05)

    both = fitting.fit(store, "A", run_ids=[two_ages[1], *two_ages[3:5]], settings=QUICK)
    assert "blends tests of different ages" in both.quality.warnings[0]


def test_the_ocv_and_the_pulses_are_of_one_age_too(store, two_ages):
    assert {pulse.id[:8] for pulse in pulse_table(store, "A").pulses} == {two_ages[4][:8]}
    assert pulse_table(store, "A", run_ids=two_ages[1:2]).capacity_ah == pytest.approx(2.94, 0.005)
    assert "this is check-up 2" in analyse_ocv(store, "A").warnings[0]


def test_a_fit_on_everything_is_planned_once_and_keeps_to_its_age(store, two_ages):
    with (
        patch.object(_fit_plan, "by_age", wraps=_fit_plan.by_age) as planned,
        patch.object(fitting, "fit_everything", side_effect=StopIteration) as fit,
        pytest.raises(StopIteration),
    ):
        fitting.fit(store, "A", everything=True)
    assert ([log.run for log in fit.call_args.args[0]], planned.call_count) == (two_ages[3:], 1)


def test_neither_a_poor_fit_nor_a_rehearsal_is_offered(store):
    cell_id = runs.find(store, add(store, 0, "ocv")).cell_id
    poor = {"errors": [{"rmse_mv": 90.0, "fitted": True}]}
    sound, *_ = (
        stored_models.add(store, cell_id, NMC, [], method="global", **columns).id
        for columns in ({}, {"simulated": True}, {"quality": poor})
    )
    offered, newest = models.offers(store, cell_id)
    assert newest == offered[0].id == stored_models.default(store, cell_id).id == sound
    assert offered[1].title.endswith("(a poor fit)")


def test_a_lot_shares_a_model_each_cell_with_its_own_capacity(cli, store):
    for name, health in (("A", 1.0), ("B", 0.9), ("C", None)):
        add(store, 0, *(("cycle", health) if health else ("drive",)), cell=name)
        edit(store, Cell, cells.find(store, name).id, lot="L7", limits=LIMITS.model_dump())
    model = stored_models.add(store, cells.find(store, "A").id, NMC, [], method="global").id
    shared = cli("model", "share", model, "--lot", "L7", "--json")
    assert {each["cell"]: each["capacity_ah"] for each in shared.json} == pytest.approx(
        {"B": 0.98 * 2.7, "C": 3.0}
    )
    assert "C has no whole discharge" in shared.err
    copy = models.describe(store, models.chosen_id(store, "newest", "B")).model
    assert np.array_equal(copy.r0_ohm, NMC.r0_ohm)
    assert [row["cell"] for row in cli("cycles", "--lot", "L7", "--json").json] == ["A", "B", "C"]

    edit(store, Cell, cells.find(store, "C").id, limits=LIMITS.model_dump() | {"max_v": 3.65})
    assert "charged to 3.65 V" in cli("model", "share", model, "--lot", "L7").refusal
    assert "too far" in cli("model", "share", model, "--cell", "B", "--capacity-ah", 2700).refusal
    assert "There are: L7" in cli("model", "share", model, "--lot", "L8").refusal
    assert len(stored_models.listing(store)) == 3


def test_retention_compares_like_with_like(store):
    slow, fast = [*rest(), (-0.1, 35_280, 60), *rest()], [*discharge(0.96), *rest()]
    steps = [*charge(0.98), *slow, *charge(0.98), *fast, *charge(0.96), *fast]
    for day, health in ((0, 1.0), (9, 0.9)):
        trace = logged(steps, 0.02, aged(health))
        run = runs.add(store, "A", trace, started_at=MAY + timedelta(days=day))
    retention = [cycle.retention for cycle in results.history(store, "A").cycles]
    assert retention == pytest.approx([1, 1, 1, 0.9, 0.9, 0.9], abs=0.001)
    assert "in the last of 2 cycles at 2.7 A, 100.0% of the first" in results.result_of(
        store, run.id
    )


def test_a_test_that_is_going_is_in_the_history_and_an_ended_one_is_counted_once(store, home):
    run_id = add(store, 0, "cycle", 1, 25, 3)
    cell_id = edit(store, Run, run_id, status="running").cell_id
    assert len(results.history(store, "A").cycles) == 3
    assert results.counted_histories(store, [cell_id]) is None
    edit(store, Run, run_id, status="completed")
    counted = [cycle.summary for cycle in results.history(store, "A").cycles]
    with patch.object(results, "cycles_of", side_effect=AssertionError):
        (cached,) = results.counted_histories(store, [cell_id])
    assert [cycle.summary for cycle in cached.cycles] == counted
    (path,) = home.glob("cache/cycles/*/*")
    path.write_text("[[1, 2", encoding="ascii")
    assert [cycle.summary for cycle in results.history(store, "A").cycles] == counted


def test_an_import_counts_its_cycles(cli, store, tmp_path):
    trace = log_of("cycle", 1, 25, 3)
    columns, path = np.c_[trace.time_s, trace.current_a, trace.voltage_v], tmp_path / "life.csv"
    np.savetxt(path, columns, "%.5f", ",", header="Time (s),Current (A),Voltage (V)", comments="")
    (imported,) = cli("import", path, "--cell", "A", "--json").json
    (counted,) = results.counted_histories(store, [cells.find(store, "A").id])
    assert [c.summary for c in counted.cycles] == results.run_tables(store, imported["run"]).cycles
    assert len(counted.cycles) == 3


def test_cycling_within_a_window_of_soc_is_not_fade():
    whole, window = [*charge(0.98), *discharge(0.98)], [(0.5, 2880, 8), *discharge(0.4)]
    steps = [*whole, (0.5, 5040, 8), *discharge(0.4), *window * 6, *charge(0.68), *discharge(0.98)]
    cycles = tabulate(logged(steps, 0.02)).cycles
    assert [not cycle.partial for cycle in cycles] == [True, *[False] * 7, True]
    assert all(cycle.partial for cycle in tabulate(logged(window * 6, 0.3)).cycles)


@pytest.mark.parametrize("gap_s", [0, 20_000])
@pytest.mark.parametrize("rests", [True, False])
def test_a_log_of_discharges_only(gap_s, rests):
    one = log_of("cycle")
    one = one if rests else one[one.current_a < 0]
    laps, rows = np.divmod(np.arange(4 * len(one)), len(one))
    time_s = one.time_s[rows] + laps * (one.duration_s + 4 + gap_s)
    cycles = tabulate(replace(one[rows], time_s=time_s, counter_ah=None)).cycles
    assert [cycle.capacity_ah for cycle in cycles] == pytest.approx([2.94] * 4, rel=0.002)
    assert not any(cycle.partial for cycle in cycles)


def test_a_pulsed_charge_begins_a_cycle():
    cycle = [*[(2, 10, 2), (0, 10, 2)] * 176, *rest(), *discharge(0.978), *rest()]
    cycles = tabulate(logged(cycle * 3, 0.02)).cycles
    assert [cycle.discharge_ah for cycle in cycles] == pytest.approx([2.934] * 3, rel=0.001)


@pytest.mark.parametrize("charges", [True, False])
def test_an_offset_over_days_without_samples_is_no_capacity(charges):
    before = [*charge(0.98), *rest()]
    log = logged([*before, (-0.001, 20, 10), *discharge(0.98), *rest()] * 3, 0.02)
    idle = np.isclose(log.current_a, -0.003)
    gaps_s = 300_000.0 * np.cumsum(idle & ~np.roll(idle, 1))
    log = replace(log, time_s=log.time_s + gaps_s, counter_ah=None)
    cycles = tabulate(log if charges else log[log.current_a <= 0]).cycles
    assert gaps_s[-1] == 900_000
    assert [cycle.capacity_ah for cycle in cycles] == pytest.approx([2.94] * 3, rel=0.003)


def test_a_spike_that_is_left_of_a_removed_charge_hides_no_cycle():
    log = logged([*rest(), *discharge(0.98), *rest(), *charge(0.98)] * 3)
    current_a, voltage_v = log.current_a.copy(), log.voltage_v.copy()
    spikes = np.flatnonzero(np.diff(current_a > 0, prepend=False) & (current_a > 0))
    current_a[spikes], voltage_v[spikes] = -0.5, (voltage_v.min() + voltage_v.max()) / 2
    log = replace(log, current_a=current_a, voltage_v=voltage_v, counter_ah=None)
    cycles = tabulate(log[current_a <= 0]).cycles
    assert [cycle.capacity_ah for cycle in cycles] == pytest.approx([2.94] * 3, rel=0.005)


def test_a_shared_capacity_is_not_that_of_a_cold_part_of_a_run(store):
    mild = logged([*charge(0.98), *rest(), *discharge(0.98), *rest()], 0.02)
    rows = np.arange(2 * len(mild))
    later = rows >= len(mild)
    both = mild[rows % len(mild)]
    both = replace(
        both,
        time_s=both.time_s + later * (mild.duration_s + 1),
        current_a=both.current_a * np.where(later, 0.8, 1.0),
        temperature_c=np.where(later, -10.0, 25.0),
        counter_ah=None,
        nominal_c=None,
    )
    run = runs.add(store, "B", both)
    edit(store, Run, run.id, temperature_c=None)
    assert len(results.history(store, "B").whole) == 2
    donor = runs.find(store, add(store, 0, "cycle")).cell_id
    model = stored_models.add(store, donor, NMC, [], method="global").id
    (copy,) = model_sharing.share_model(store, model, ["B"])
    assert copy.model.capacity_ah == pytest.approx(2.94, rel=0.002)


def test_a_copy_of_a_poor_fit_is_not_sound(store):
    donor, taker = (runs.find(store, add(store, 0, "cycle", cell=name)).cell_id for name in "AB")
    poor = {"errors": [{"rmse_mv": 90.0, "fitted": True}]}
    model = stored_models.add(store, donor, NMC, [], method="global")
    view = models.describe(store, model.id)
    view.stored.quality = poor
    with patch.object(model_sharing, "describe", return_value=view):
        model_sharing.share_model(store, model.id, ["B"])
    (copy,) = stored_models.listing(store, taker)
    assert stored_models.newest_sound([copy]) is None
    assert "not sound" in copy.quality["warnings"][0]


def test_nasas_discharges_with_and_without_their_charges(shared_data):
    trace = read(shared_data / "cells/nasa-b0025/24C/b0025.mat").trace
    for log in (trace, trace[trace.current_a <= 0.01]):
        found = tabulate(log).cycles
        capacities_ah = [cycle.capacity_ah for cycle in found]
        assert capacities_ah == pytest.approx(np.linspace(1.905, 1.81, 28), rel=0.02)
        assert [cycle.partial for cycle in found] == [""] * 28


def test_a_gap_between_discharges_that_were_logged_only_under_load_holds_no_charge():
    one = logged([(-1, 3500, 10)], 0.98, NMC)[1:]
    stray = one[170:171]  # as a charger draws when it connects
    pieces = [one, stray, one, one]
    log = Trace(
        np.concatenate([n * 86_400 + piece.time_s for n, piece in enumerate(pieces)]),
        np.concatenate([piece.current_a for piece in pieces]),
        np.concatenate([piece.voltage_v for piece in pieces]),
    )
    capacities_ah = [cycle.capacity_ah for cycle in tabulate(log).cycles]
    assert capacities_ah == pytest.approx([3 * 3500 / 3600] * 3, rel=0.01)


def test_one_low_reading_does_not_make_a_partial_discharge_whole():
    whole = [*discharge(0.98), *rest(), *charge(0.98), *rest()]
    log = logged([*rest(), *whole * 3, *discharge(0.5), *rest()])
    log.voltage_v[-200] = log.voltage_v.min() - 0.1
    partial = [cycle.partial for cycle in tabulate(log).cycles]
    assert partial == ["", "", "", "stopped before the cut-off"]


def test_an_ammeters_offset_is_not_counted_over_days_without_a_sample():
    log = logged([*rest(), *discharge(0.5), *rest()], 0.9, NMC)
    log.current_a[-20], log.time_s[-20:] = 0.004, log.time_s[-20:] + 5 * 86_400
    log = Trace(log.time_s, log.current_a, log.voltage_v)
    assert split(log).net_ah[-1] == pytest.approx(-1.5, abs=0.005)
    assert mend(log).trace.charge_ah()[-1] == pytest.approx(-1.5, abs=0.005)


def test_a_cells_own_model_is_chosen_before_a_shared_one(store):
    for name in "AB":
        add(store, 0, "cycle", cell=name)
    owners = [cells.find(store, name).id for name in "AB"]
    theirs, own = (stored_models.add(store, one, NMC, [], method="global").id for one in owners)
    (copy,) = model_sharing.share_model(store, theirs, ["B"])
    assert "B had a sound model of its own" in copy.quality.warnings[0]
    assert models.chosen_id(store, "newest", "B") == own
    edit(store, StoredModel, own, archived=True)
    assert models.chosen_id(store, "newest", "B") == copy.id
