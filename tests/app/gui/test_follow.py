from app.gui.context import Context
from app.gui.toolkit.tasks import Tasks
from app.workflows import _followed_import, following, monitoring
from db import runs
from tests.app.cli.test_follow import overwritten_while_unattended
from tests.app.workflows.test_following import HEADER, add, rows


def test_a_file_is_followed_shown_and_finished(user, store, tmp_path):
    path, lines = tmp_path / "log.csv", rows(120, sign=-1)[20:]
    page = user.go("live")
    user.click("Follow a file…")
    user.type("File", f'"{path}"')
    user.type("Cell", "A1")
    user.click("Follow")
    user.see("Waiting for the file")
    user.see("There is no file")
    user.see("neither it nor its emergency stop can stop this cycler")
    offered = {each.text() for each in user.visible(type(page._follow), page)}
    assert not offered & {"Stop…", "Pause", "Skip step…", "Resume"}

    add(path, HEADER, *lines[:5])
    user.see("5 rows")
    add(path, *lines[5:])  # which shows that the first five had the wrong sign
    user.see("100 rows")
    user.wait(lambda: len(page.plots.time_s.values) == 100)
    assert page.plots.measured["current_a"].series.y[0] == -2
    assert user.window.context.monitor.latest.active == []

    user.click("Finish the run…")
    user.see("This does not stop the cycler")
    user.click("Finish")
    user.see("Imported")
    assert [(run.status, run.sample_count) for run in runs.listing(store)] == [("imported", 100)]


def test_a_doubt_is_settled_in_the_dialog(user, store, tmp_path):
    lines = [line.replace(".000,", "000,", 1) for line in rows(150)]  # in mA
    add(path := tmp_path / "log.csv", HEADER.replace("Current (A)", "Current"), *lines)
    user.go("live")
    user.click("Follow a file…")
    user.will_pick(path)
    user.click("Browse…")
    user.type("Cell", "A1")
    user.click("Follow")
    user.see("looks like mA")
    user.choose("Current unit", "mA")
    user.wait(lambda: "looks like mA" not in user.text())
    user.click("Follow")
    user.see("150 rows")


def test_a_window_takes_up_a_file_that_nobody_reads_and_lets_go_when_closed(user, store, tmp_path):
    user.context.monitor.stop()
    add(path := tmp_path / "log.csv", HEADER, *rows(30))
    run = following.begin(store, path, "A1")
    reopened = Context(store, Tasks(processes=False))
    user.wait(lambda: monitoring.status(store, run.id).samples == 30)
    reopened.close()
    live = monitoring.status(store, run.id)
    assert (live.status, live.attended) == ("following", False)


def test_it_says_when_it_ends_a_run_whose_file_was_overwritten(user, store, tmp_path, monkeypatch):
    monkeypatch.setattr(_followed_import, "FINISH_PATIENCE_S", 0)
    user.context.monitor.stop()
    overwritten_while_unattended(store, path := tmp_path / "log.csv")
    user.go("live")
    user.click("Follow a file…")
    user.type("File", str(path))
    user.type("Cell", "B")
    user.click("Follow")
    user.see("was finished with its 90 samples")
