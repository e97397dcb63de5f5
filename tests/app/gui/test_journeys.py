"""Whole jobs, by clicks, through real runners and the simulated instruments."""

from dataclasses import replace

import numpy as np
import pytest

from app.runner import tickets
from db import models, runs
from db.readers.parameter_tables import read_model
from drivers.simulated.control import Control
from tests.support import drive_trace, known_model


def test_a_simulated_cell_is_characterised_and_its_table_exported(user, store, tmp_path):
    user.go("welcome")
    user.click("Set up a bench")
    user.click("Test connection")
    user.see("Every instrument answered")
    user.click("New test")
    user.click("Add a cell…")
    user.type("Name", "Practice")
    user.choose("Preset", "Samsung INR21700-30T")
    user.click("I have checked these limits against the data sheet")
    user.click("Save")
    user.see("3 Ah")
    user.click("New test")
    user.choose("Test", "Full characterisation")
    user.type("Temperatures", "25")
    user.choose("HPPC form", "10/40/10")
    user.click("Start…")
    user.see("The cell is the right way round")
    user.click("Start")
    user.patience_s = 280
    user.click("See the model")
    (model,) = models.listing(store)
    assert model.simulated
    assert model.parameters["capacity_ah"] == pytest.approx(3.0, rel=0.03)
    user.go("export")
    user.will_pick(tmp_path / "table.csv")
    user.click("Export…")
    user.see("Saved table.csv")
    exported = read_model(tmp_path / "table.csv")
    assert exported.about["simulated"]
    assert exported.model.capacity_ah == pytest.approx(model.parameters["capacity_ah"])
    assert 0.01 < np.median(exported.model.r0_ohm) < 0.04


def test_a_replay_is_watched_and_its_filter_changed_on_a_cell_that_has_no_limits(user, store):
    model = known_model(capacity_ah=10.0)
    trace = drive_trace(model, duration_s=4000, soc0=0.95)
    overheated = np.where(trace.time_s < 3000, 25.0, 70.0)
    trace = replace(trace, temperature_c=overheated)
    recorded = runs.add(store, "A1", trace, kind="drive", start_soc=0.95)
    models.add(store, recorded.cell_id, model, [], method="known")

    user.go("live")
    user.click("Replay a recording")
    user.choose("Speed", "Real time")
    user.choose("Filter", "coulomb:")
    user.click("Settings…")
    user.type("First guess", "70")
    user.click("Apply")
    user.click("Start…")
    user.see("A replay touches no cell")
    assert "kept within" not in user.text()
    user.click("Start")
    user.see("REPLAY")
    page = user.page
    bench = Control(tickets.find(page.run_id).bench["simulation"]["control"])

    def error():
        return abs(page.soc.gauge.soc - page.status.counted_soc)

    # Counting keeps the wrong first guess; the Kalman filter mends it from the stored samples.
    user.wait(lambda: "coulomb" in page.plots.estimated and page.soc.gauge.margin)
    assert error() == pytest.approx(0.25, abs=0.05)
    user.choose("Filter", "ekf:")
    user.wait(lambda: list(page.plots.estimated) == ["ekf"] and error() < 0.02)
    assert page.status.status == "running"
    assert runs.find(store, page.run_id).estimation["filters"][0]["name"] == "ekf"
    user.wait(lambda: len(page.plots.estimated["ekf"].series.y) == page.plots.time_s.size)

    # On to where the recorded cell overheats.
    bench.advance(3000)
    user.wait(lambda: (page.status.temperature_c or 0) > 69)
    assert page.status.status == "running"
    assert user.window.banners.texts() == []
