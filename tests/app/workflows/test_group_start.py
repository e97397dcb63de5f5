"""One test on several benches."""

import signal
import time
from types import SimpleNamespace

import pytest

from app.cli.commands import group_start as command_line
from app.errors import RefusalError
from app.runner.checks import Check
from app.workflows import catalogue, group_start, monitoring, running, steering
from app.workflows.benches import save_bench
from app.workflows.cells import add_cell
from app.workflows.filter_setup import set_up
from app.workflows.group_start import Place
from db import models
from drivers.bench import Bench
from tests.support import LIMITS, known_model

REQUEST = running.RunRequest(protocol="t", text="Rest for 2 seconds", bench="simulated", cell="A")


@pytest.fixture(autouse=True)
def _cells(store):
    add_cell(store, "A", LIMITS, barcode="4006")
    add_cell(store, "B", LIMITS.model_copy(update={"capacity_ah": 2.0}))
    add_cell(store, "Weak", LIMITS.model_copy(update={"max_discharge_a": 1.0}))


def on_simulated(*cells):
    return [part for cell in cells for part in ("--bench", "simulated-fast", "--cell", cell)]


def test_one_refusal_starts_none_unless_it_is_left_out(cli, store, tmp_path, monkeypatch):
    (steps := tmp_path / "steps.txt").write_text("Discharge at 1C for 20 seconds")
    command = ("run-many", steps, *on_simulated("4006", "Weak", "B"), "--start-soc", 0.5)
    monkeypatch.setattr(running, "check", lambda *_: [])  # each runner makes them in any case
    assert "No test was started" in cli(*command).refusal
    assert catalogue.list_runs(store) == []
    ended = cli(*command, "--skip-refused")
    assert ended.status == 1
    assert [line.split()[3] for line in ended.out.splitlines()[1:]] == [
        "completed", "refused", "completed",
    ]  # fmt: skip
    traces = [catalogue.run_samples(store, run.id) for run in catalogue.list_runs(store)]
    assert [trace.current_a.min() for trace in traces] == pytest.approx([-3, -2], abs=0.02)
    (idle,) = [bench for bench in cli("benches", "--json").json if bench["cell"]]
    assert (idle["bench"], idle["idle"], idle["cell"]) == ("simulated-fast", True, "B")
    assert idle["detail"].startswith("0.011")  # 2 A for 20 s


def test_a_cell_in_doubt_is_confirmed_by_its_own_name(cli, monkeypatch):
    doubt, asked = Check("Cell", False, "Another cell?", confirmable=True), []

    def refuse(store, request, since):
        asked.append((request.cell, request.same_cell))
        raise RefusalError("The lead fell off.")

    monkeypatch.setattr(running, "check", lambda *_: [doubt])
    monkeypatch.setattr(running, "start", refuse)
    command = ("run-many", "charge", *on_simulated("A", "B"), "--same-cell", "4006")
    assert "1 of 2 did not pass" in cli(*command).refusal
    assert cli(*command, "--same-cell", "B").out.count("The lead fell off.") == 2
    assert asked == [("A", True), ("B", True)]


def test_no_cell_and_no_cycler_serves_twice(store):
    for name in ("left", "right"):
        cycler = {"driver": "keithley-2461", "address": "TCPIP::127.0.0.1::9::SOCKET"}
        save_bench(Bench.parse({"name": name, "cycler": cycler}))
    with pytest.raises(RefusalError, match="cannot be on 2 benches"):
        group_start.checked_places(store, [Place("left", "A"), Place("simulated", "4006")])
    with pytest.raises(RefusalError, match="same cycler"):
        group_start.checked_places(store, [Place("left", "A"), Place("right", "B")])


def test_an_emergency_stop_also_holds_the_tests_that_had_not_begun(store):
    asked_at = time.time()
    steering.emergency_stop()
    (outcome,) = group_start.start(store, [REQUEST], since=asked_at)
    assert (outcome.run, outcome.refusal) == (None, "The test was stopped before it started.")
    assert catalogue.list_runs(store) == []


def test_each_cell_gets_its_own_model_or_none(store, monkeypatch):
    monkeypatch.setattr(running, "check", lambda *_: [])
    own = [
        models.add(store, catalogue.find_cell(store, name).id, known_model(), [], method="known").id
        for name in "AB"
    ]
    request = REQUEST.model_copy(update={"estimation": set_up(store, own[0], ["ekf"]).to_dict()})
    places = [Place("simulated", name) for name in ("A", "B", "Weak")]
    found = [
        r.request.estimation for r in group_start.review(store, request, places, own_models=True)
    ]
    assert [each.get("model") for each in found] == [*own, None]
    assert found[1]["filters"][0]["name"] == "ekf"


def test_ctrl_c_stops_them_all_though_it_is_pressed_again(cli, store, tmp_path, monkeypatch):
    (steps := tmp_path / "steps.txt").write_text("Discharge at C/2 for 5 minutes")
    withdraw = steering.withdraw

    def pressed_again(run_id):
        signal.raise_signal(signal.SIGINT)
        withdraw(run_id)

    monkeypatch.setattr(running, "check", lambda *_: [])
    monkeypatch.setattr(command_line, "_wait", lambda *_: signal.raise_signal(signal.SIGINT))
    monkeypatch.setattr(steering, "withdraw", pressed_again)
    handler = signal.getsignal(signal.SIGINT)
    try:
        ended = cli("run-many", steps, *on_simulated("A", "B"), "--speed", 1, "--start-soc", 0.5)
        assert ended.status == 130
        assert [run.status for run in catalogue.list_runs(store)] == ["stopped"] * 2
        assert signal.getsignal(signal.SIGINT) is handler
    finally:
        for run in catalogue.list_runs(store):
            withdraw(run.id)


def test_ctrl_c_gives_a_runner_that_does_not_answer_the_emergency_stop(store, monkeypatch):
    halted = []
    monkeypatch.setattr(command_line, "_STOP_PATIENCE_S", -1.0)
    monkeypatch.setattr(
        monitoring, "status", lambda _, run: SimpleNamespace(active=run == "hung", activity="")
    )
    monkeypatch.setattr(steering, "emergency_stop", lambda run_id: halted.append(run_id))
    command_line._stop(store, ["ended", "hung"])
    assert halted == ["hung"]


def test_the_newest_models_need_not_include_one_of_the_first_cell(cli, store, monkeypatch):
    monkeypatch.setattr(running, "check", lambda *_: [])
    command = ("run-many", "charge", *on_simulated("A", "B"), "--model", "newest", "--check")
    assert "None of these cells has a sound model" in cli(*command).refusal
    models.add(store, catalogue.find_cell(store, "B").id, known_model(), [], method="global")
    assert cli(*command).out.count("Ready to start.") == 2
