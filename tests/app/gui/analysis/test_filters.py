import pytest

from app.workflows.filter_setup import set_up
from db import models, runs
from db.records import edit
from db.schema import Run
from tests.app.gui.analysis.support import click_named, keep_filters, shown
from tests.support import drive_trace, known_model


@pytest.fixture
def page(user, modelled):
    user.patience_s = 240  # Numba may have to compile
    page = user.go("filters")
    keep_filters(user, "ekf")
    user.click("Faults")
    user.click("None")
    click_named(user, page.setup.faults, "Wrong start", tick=True)
    return page


def test_empty_views_say_what_to_do(user, store, traces):
    user.go("filters")
    user.see("Nothing to compare filters on yet")
    runs.add(store, "A1", traces["drive0"])
    user.context.changed()
    user.click("Go to the Model page")
    user.see("This cell has no model yet")
    assert user.window.pages.key == "model"


def test_settings_reach_the_score_and_an_old_score_says_so(user, page):
    user.click("Compare filters")
    user.see("Best here")
    usual = page.scorecard.result.card.overall("ekf").rmse_pct
    user.click("Filters", page.setup)
    click_named(user, page.setup.filters, "ekf")
    user.click("Settings…", page.setup)
    user.type("soc_std", "0,0001")
    user.type("soc_noise", "1e-8")
    user.click("Apply")
    user.see("The choice has changed since.")
    user.click("Compare filters")
    user.see("Best here")
    assert page.scorecard.result.card.overall("ekf").rmse_pct > 10 > usual
    user.choose("Figure", "Every figure")
    assert len(shown(page.scorecard.table)[0]) == 9
    user.click("None", page.setup)
    user.click("Compare filters")
    user.see("Tick at least one filter")
    page.tabs.refresh()  # as whenever another program writes to the database
    assert "Tick at least one filter" in user.text()
    click_named(user, page.setup.filters, "ekf", tick=True)
    user.see("To begin, click Compare filters")


def test_a_run_that_does_not_start_full_asks_for_its_soc(user, page, store):
    runs.add(store, "A1", drive_trace(known_model(), 900, soc0=0.6), kind="drive", name="half")
    user.context.changed()
    user.click("Runs", page.setup)
    user.click("None")
    click_named(user, page.setup.runs, "half", tick=True)
    user.click("Compare filters")
    user.see("does not start full")
    assert "--start-soc" not in user.text()
    user.type("True start SOC", "60")
    user.click("Compare filters")
    user.see("Best here")
    assert page.scorecard.result.card.overall("ekf").rmse_pct < 2


def test_curves_follow_the_fault_and_its_variant(user, page):
    click_named(user, page.setup.faults, "Bias", tick=True)
    user.click("Curves")
    user.choose("Fault", "Bias")
    user.choose("Variant", "-10 mV")
    (error,) = page.tabs.current.plot.panels[1].drawings
    assert error.series.y[1000:].mean() < -0.3


def test_one_estimate_as_it_ran_live_and_saved(user, page, store, modelled, tmp_path):
    kept = set_up(store, modelled.model.id, ["coulomb"], soc0=0.9).to_dict()
    run = edit(store, Run, modelled.runs["drive0"].id, estimation=kept, start_soc=1.0)
    user.context.changed()
    user.click("One estimate")
    user.see("From a guess of 90.0 %")
    user.see("10.00 % RMS")
    user.choose("Filter", "Extended")
    user.type("First guess", "80")
    user.see("From a guess of 80.0 %")
    for name in ("Innovation", "Power limits", "Energy left"):
        user.choose("Lower plot", name)
    user.will_pick(tmp_path)
    user.click("Save as CSV…")
    user.see(f"Saved {run.id}.csv.")
    assert "soc_std" in (tmp_path / f"{run.id}.csv").read_text(encoding="utf-8")


def test_tuning_changes_nothing_until_it_is_kept(user, page, store, modelled):
    user.click("Tune")
    user.choose("Filter", "Extended")
    user.type("Trials", "12")
    user.click("Runs to check on…")
    click_named(user, user.front.findChild(type(page.setup.runs)), "drive0", tick=True)
    user.click("Use these")
    user.click("Start tuning")
    user.see("On the runs held back")
    result = page.tabs.current.result
    assert result.checked_on.sources == [modelled.runs["drive0"].id]
    assert models.find(store, modelled.model.id).tuning == {}
    user.click("Keep these settings")
    user.see("uses its tuned settings")
    assert set_up(store, modelled.model.id, ["ekf"]).settings["ekf"] == result.after
    user.click("Back to the defaults")
    user.see("uses its defaults")
    assert models.find(store, modelled.model.id).tuning == {}
