"""Restoring a backup, and the automatic ones."""

import os
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest

from app.errors import RefusalError
from app.workflows import backups, monitoring, restoration, running, sharing, steering
from db import cells, control, runs, samples
from db.errors import FileError
from db.schema import RunJob, RunnerState, Status
from db.store import Store
from estimators.progress import Cancelled
from tests.app.runner.rig import LIMITS
from tests.app.runner.rig import add_cell as add_limited_cell
from tests.db.test_merge import everything, live_run
from tests.db.test_store import add_cell, run_sql
from tests.support import ROOT


def names(path):
    with Store(path) as store:
        return [cell.name for cell in cells.listing(store)]


def files(folder):
    lasting = [p for p in folder.iterdir() if p.is_file() and p.suffix != ".lock" and p.stat()[6]]
    return {p.name: p.read_bytes() for p in lasting if not p.name.endswith("-shm")}


@pytest.fixture
def saved(store, tmp_path):
    """A backup with one cell and its run. The database has one more cell, and is closed."""
    live_run(store, 3000, Status.COMPLETED, "A")
    backup = sharing.backup(store, tmp_path / "backup.db")
    add_cell(store, "later")
    store.close()
    return backup


def crash(store):
    """Leave the files as a killed program does: with the last writes only in the WAL."""
    for number in range(3):
        live_run(store, 500, Status.COMPLETED, f"unsaved {number}")
    paths = [Path(f"{store.path}{ending}") for ending in ("", "-wal", "-shm")]
    left = [path.read_bytes() for path in paths[:2]] + [b"\x01" * 32768]
    store.close()
    for path, data in zip(paths, left, strict=True):
        path.write_bytes(data)


def flip_a_sample(path):
    with closing(sqlite3.connect(path)) as connection, connection:
        (data,) = connection.execute("SELECT data FROM samples").fetchone()
        connection.execute("UPDATE samples SET data = ?", (b"\x55" + data[1:],))


def test_a_leftover_wal_goes_with_the_old_file_and_cannot_damage_the_restored_one(
    store, saved, cli
):
    crash(store)
    before = saved.read_bytes()
    assert "5 cells, 4 runs and 0 models" in cli("restore", saved).refusal
    result = cli("restore", saved, "--yes", "--json").json
    assert (result["cells"], result["runs"], result["warnings"]) == (1, 1, [])
    assert saved.read_bytes() == before
    assert run_sql(store.path, "PRAGMA integrity_check") == [("ok",)]
    with Store(saved) as backup:
        assert everything(store) == everything(backup)
    store.close()
    assert cli("restore", result["kept"], "--yes", "--json").json["cells"] == 5


@pytest.mark.parametrize("leftover_wal", [False, True])
@pytest.mark.parametrize(
    "harm",
    [
        lambda data: b"",
        lambda data: data[:4096] + b"\xff" * (len(data) - 4096),
        lambda data: b"no database " * 5000,
        None,
    ],
)
def test_a_damaged_or_lost_database_is_replaced_unasked(store, saved, cli, harm, leftover_wal):
    if leftover_wal:
        crash(store)
    damaged = harm and harm(store.path.read_bytes())
    store.path.write_bytes(damaged) if harm else store.path.unlink()
    kept = cli("restore", saved, "--json").json["kept"]
    assert (kept and Path(kept).read_bytes()) == damaged
    assert names(store.path) == ["A"]
    assert len(samples.load(store, runs.listing(store)[0].id)) == 3000


def test_damage_in_the_samples_alone_counts(store, saved):
    assert "2 cells" in restoration.question(store.path, saved)
    assert not Path(f"{store.path}-wal").exists()
    flip_a_sample(store.path)
    assert restoration.question(store.path, saved) is None


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda path: path.unlink(), "There is no file"),
        (lambda path: path.write_bytes(b""), "is no backup"),
        (lambda path: os.truncate(path, path.stat().st_size - 8192), "damaged"),
        (flip_a_sample, "samples of run"),
        (lambda path: run_sql(path, "DELETE FROM samples"), "samples of run"),
        (lambda path: run_sql(path, "UPDATE alembic_version SET version_num = '9999'"), "newer"),
        (lambda path: run_sql(path, "DROP TABLE runs"), "cannot be read as a Cellbench backup"),
    ],
)
def test_an_unsound_backup_changes_nothing(store, saved, cli, home, harm, cause):
    harm(saved)
    before = files(home)
    refusal = cli("restore", saved, "--yes").refusal
    assert cause in refusal and str(saved) in refusal
    assert files(home) == before and not list(home.glob(".restoring*"))


def test_what_is_no_backup_is_refused(store, saved, cli, tmp_path):
    assert "database itself" in cli("restore", store.path, "--yes").refusal
    transfer = shutil.copy(saved, tmp_path / "A.cellbench")
    assert "transfer in" in cli("restore", transfer, "--yes").refusal
    assert "pg_restore" in cli("--db", "postgresql://127.0.0.1/x", "restore", saved).refusal


def test_a_backup_of_the_first_release_is_restored(cli, home, tmp_path):
    stored = shutil.copy(ROOT / "tests/stored/1.0.0/cellbench.db", tmp_path / "old.db")
    assert cli("restore", stored, "--json").json["runs"] == len(
        run_sql(stored, "SELECT 1 FROM runs")
    )
    assert names(home / "cellbench.db") == names(stored)


def test_an_open_database_is_not_replaced(store, saved, monkeypatch):
    monkeypatch.setattr(restoration, "_CLOSING_S", 0.0)
    with Store(store.path), pytest.raises(RefusalError, match="open in another"):
        restoration.restore(store.path, saved)
    script = (
        "import sqlite3, sys; c = sqlite3.connect(sys.argv[1]); c.execute('SELECT * FROM runs')"
    )
    command = [sys.executable, "-c", f"{script}; print(flush=True); sys.stdin.read()", store.path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(RefusalError, match="open in another"):
            restoration.restore(store.path, saved)
    assert names(store.path) == ["A", "later"]


def test_a_running_test_forbids_it(store, saved, cli, tmp_path):
    add_limited_cell(store)
    request = running.RunRequest(
        protocol="rest", text="Rest for 1 hour", bench="simulated-realtime", cell="X"
    )
    run_id = running.start(store, request)
    try:
        store.close()
        for flags in ([], ["--yes"]):
            assert "A test is running" in cli("restore", saved, *flags).refusal
        assert cli("--db", tmp_path / "another.db", "restore", saved).status == 0
    finally:
        steering.stop(store, run_id)
    assert monitoring.wait(store, run_id).status == Status.STOPPED


@pytest.mark.parametrize("failing", ["cellbench.db", "cellbench.db-wal", "restored.db"])
def test_a_rename_that_fails_is_undone(store, saved, home, monkeypatch, failing):
    """As on Windows, where a virus scanner may hold any one of the files."""
    crash(store)
    before, rename = files(home), Path.rename

    def refuse(path, target):
        if path.name == failing and path != target:
            raise PermissionError(13, "The file is being used by another process")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", refuse)
    with pytest.raises(FileError, match="cannot be replaced"):
        restoration.restore(store.path, saved)
    assert files(home) == before


def test_cancelling_changes_nothing(store, saved, home):
    def cancel(fraction, message):
        if fraction > 0.9:
            raise Cancelled

    before = files(home)
    with pytest.raises(Cancelled):
        restoration.restore(store.path, saved, progress=cancel)
    assert files(home) == before


def test_what_was_going_or_queued_at_the_backup_is_not_taken_up_again(store, tmp_path):
    run_id = live_run(store, 100, Status.RUNNING)
    with store.writing() as session:
        session.add_all([RunJob(run_id=run_id, job={}), RunnerState(run_id=run_id, pid=1)])
    control.enqueue(store, "bench", {})
    backup = sharing.backup(store, tmp_path)
    store.close()
    assert len(restoration.restore(store.path, backup).warnings) == 2
    live = monitoring.status(store, run_id)
    assert (live.status, live.resumable, live.samples) == (Status.INTERRUPTED, False, 100)
    assert control.queued(store) == []


def test_a_wal_of_another_state_beside_the_backup_is_not_applied(store, saved, tmp_path):
    crash(store)
    shutil.copyfile(f"{store.path}-wal", f"{saved}-wal")
    before = saved.read_bytes()
    with Store(tmp_path / "other.db") as other:
        sharing.unpack_cell(other, saved)
    restoration.restore(store.path, saved)
    assert names(store.path) == names(tmp_path / "other.db") == ["A"]
    assert saved.read_bytes() == before


def test_a_restore_tells_of_limits_that_it_takes_back_and_of_cells_used_since(store, tmp_path):
    stopped = {name: live_run(store, 100, Status.STOPPED, name) for name in ("used", "idle")}
    with store.writing() as session:
        for name, run_id in stopped.items():
            cells.named(session, name).limits = LIMITS.model_dump()
            session.add_all([RunJob(run_id=run_id, job={}), RunnerState(run_id=run_id, pid=1)])
    backup = sharing.backup(store, tmp_path)
    live_run(store, 100, Status.COMPLETED, "used")
    with store.writing() as session:
        cells.named(session, "idle").limits = LIMITS.model_dump() | {"max_charge_a": 0.4}
    store.close()
    store.path.chmod(0o660)
    mode = store.path.stat().st_mode
    limits, overtaken = restoration.restore(store.path, backup).warnings
    assert "limits or chemistry of idle" in limits and "Run “" in overtaken
    assert [live.run for live in monitoring.resumable(store)] == [stopped["idle"]]
    assert store.path.stat().st_mode == mode


def test_a_restore_clears_up_after_one_that_was_killed(store, saved, home):
    left = home / f".restoring-{store.path.name}"
    left.mkdir()
    (left / "restored.db").write_bytes(b"half")
    restoration.restore(store.path, saved)
    assert names(store.path) == ["A"] and not left.exists()


def age(store, hours):
    """As if the automatic backups had been made so much earlier."""
    made = [b for b in backups.listing(store.path) if b.kind == "automatic"]
    for backup in made:
        then = (backup.made_at - timedelta(hours=hours)).astimezone()
        backup.path.rename(backup.path.with_name(f"cellbench-{then:%Y%m%d-%H%M%S}.db"))
    then_s = time.time() - 3600 * hours
    os.utime(made[0].path.with_name("database.txt"), (then_s, then_s))


def test_commands_back_up_when_it_is_due_and_the_backup_restores(store, cli):
    assert cli("runs").status == 0 and cli("backups", "--json").json == []  # nothing to lose yet
    add_cell(store, "A")
    cli("runs")
    add_cell(store, "B")
    cli("runs")
    assert [names(b.path) for b in backups.listing(store.path)] == [["A"]]
    age(store, 2)
    assert cli("runs").err == ""
    store.close()
    store.path.write_bytes(b"lost")
    assert "cellbench restore" in cli("runs").refusal
    newest, _ = cli("backups", "--json").json
    assert cli("restore", newest["path"]).status == 0
    assert names(store.path) == ["A", "B"]


def test_an_unchanged_database_is_not_copied_again_unless_the_clock_was_set_back(store, saved):
    assert backups.back_up_if_due(store.path)
    age(store, 2)
    os.utime(store.path, (0, time.time() - 3 * 3600))
    assert backups.back_up_if_due(store.path) is None
    age(store, -100)
    assert backups.back_up_if_due(store.path)


def test_old_backups_are_thinned_out_and_manual_ones_stay(store, saved):
    manual = sharing.backup(store)
    first = backups.back_up_if_due(store.path)
    for hours in range(6, 24 * 60, 6):
        then = datetime.now(UTC).astimezone() - timedelta(hours=hours)
        first.with_name(f"cellbench-{then:%Y%m%d-%H%M%S}.db").touch()
    age(store, 2)
    add_cell(store, "new")
    newest = backups.back_up_if_due(store.path)
    kept = [b for b in backups.listing(store.path) if b.kind == "automatic"]
    days = [(kept[0].made_at - b.made_at) / timedelta(days=1) for b in kept]
    assert kept[0].path == newest and manual.exists()
    assert 7 <= len(kept) <= 10 and days[2] < 0.5 and 14 <= days[-1] <= 22


@pytest.mark.parametrize("trouble", ["damaged", "nearly full"])
def test_a_failed_backup_warns_once_and_removes_none(store, saved, cli, monkeypatch, trouble):
    backups.back_up_if_due(store.path)
    age(store, 2)
    before = backups.listing(store.path)
    if trouble == "damaged":
        flip_a_sample(store.path)
    else:
        monkeypatch.setattr(backups.shutil, "disk_usage", lambda _: SimpleNamespace(free=5e8))
    outcome = cli("runs", "--json")
    assert outcome.json and "No automatic backup" in outcome.err and trouble in outcome.err
    assert cli("runs").err == "" and backups.listing(store.path) == before


def test_the_backups_can_go_elsewhere_or_be_turned_off(store, saved, monkeypatch, tmp_path):
    monkeypatch.setenv("CELLBENCH_BACKUPS", "off")
    assert backups.back_up_if_due(store.path) is None
    monkeypatch.setenv("CELLBENCH_BACKUPS", str(tmp_path / "other disk"))
    assert backups.back_up_if_due(store.path).is_relative_to(tmp_path / "other disk")


def test_ctrl_c_in_a_long_backup_does_not_deny_the_command(store, saved, cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(backups, "_LARGE_BYTES", 0)
    monkeypatch.setattr(backups, "copy_database", interrupt)
    outcome = cli("runs")
    assert outcome.status == 0 and "Ctrl-C skips" in outcome.err and "carried out" in outcome.err


def test_a_daily_backup_that_was_cut_short_is_tried_again_that_day(store, saved, monkeypatch):
    monkeypatch.setattr(backups, "_LARGE_BYTES", 0)
    folder = backups.back_up_if_due(store.path).parent
    age(store, 2)
    assert backups.back_up_if_due(store.path) is None
    (folder / ".partial-1234").mkdir()
    assert backups.back_up_if_due(store.path) and not (folder / ".partial-1234").exists()
