"""How quick and how lean the window is. Give it a display; Xvfb will do."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from PySide6.QtWidgets import QApplication

from app.gui import display
from app.gui.context import Context
from app.gui.launch import start_qt
from app.gui.toolkit.plot import Plot
from app.gui.toolkit.tasks import Tasks
from app.gui.toolkit.theme import theme
from app.gui.upkeep import kept_up
from app.gui.window import Window
from app.workflows import running, steering
from app.workflows.cells import add_cell
from app.workflows.filter_setup import set_up
from benchmarks import window_probes as probes
from db import models, runs
from db.store import Store
from estimators.trace import Trace
from tests.support import LIMITS, ROOT, SHARED_DATA, drive_trace, known_model

SAMPLES = 2_000_000
DAY_S = 86_400


def report(name, figure, target, peer=""):
    print(f"{name:<34}{figure:<42}target: {target}{peer and f'; {peer}'}", flush=True)


@contextmanager
def shown(store):
    """A window on this database, as the product runs it."""
    context = Context(store, Tasks())
    with kept_up(context.fail):
        window = Window(context)
        window.resize(1920, 1010)
        window.show()
        window.pages.preload()
        user = probes.Watcher(window)
        user.settle()
        try:
            yield user
        finally:
            steering.emergency_stop()
            window.hide()
            context.close()
    if problems := [text for text in window.banners.texts() if not text.startswith("Showing")]:
        raise SystemExit(f"The window complained: {problems}")


@contextmanager
def opened(folder, name):
    """A window on a new database."""
    with Store(folder / f"{name}.db") as store, shown(store) as user:
        yield user, store


def start(folder):
    def seconds(code):
        began_s = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, "-c", code], cwd=ROOT, stdout=subprocess.PIPE
        ) as run:
            if not run.stdout.readline():
                raise SystemExit("The window did not open.")
            return time.perf_counter() - began_s

    first_s = seconds(probes.START)
    with Store(folder / "cellbench.db") as store:
        add_cell(store, "A1", LIMITS)
    usual_s = statistics.median(seconds(probes.START) for _ in range(3))
    peer = f"a bare pyqtgraph window: {seconds(probes.START_PEER):.2f} s"
    report("Window up", f"{usual_s:.2f} s; {first_s:.2f} s on a new database", "2 s", peer)


def big_run(folder):
    import pyqtgraph

    with opened(folder, "big") as (user, store):
        time_s, random = np.arange(SAMPLES) / 10, np.random.default_rng(0)
        current_a = np.repeat(random.normal(0, 3, SAMPLES // 100), 100)
        voltage_v = 3.7 + 0.02 * current_a + random.normal(0, 0.001, SAMPLES)
        spike = SAMPLES // 2 + 7
        voltage_v[spike] = 6.0
        channels = current_a, voltage_v, 25 + np.sin(time_s / 3000)
        user.context.run_id = runs.add(store, "A1", Trace(time_s, *channels, name="Long")).id
        began_s = time.perf_counter()
        user.context.go("runs")
        (plot,) = user.wait(lambda: [p for p in user.visible(Plot) if p.range[1] > time_s[-1]])
        report("2 million samples open in", f"{time.perf_counter() - began_s:.2f} s", "3 s")

        def frames(show):
            costs = []
            for view in probes.views(time_s[-1], time_s[spike]):
                began = np.array([time.perf_counter(), time.process_time()])
                show(*view)
                QApplication.processEvents()
                costs.append([time.perf_counter(), time.process_time()] - began)
            wall_s, cpu_s = np.array(costs).T
            slow = 1 / np.percentile(wall_s, 95)
            mean, on_cpu = 1 / wall_s.mean(), 1 / cpu_s.mean()
            return f"{mean:.0f}/s, slowest 5 % {slow:.0f}/s (CPU {on_cpu:.0f}/s)"

        def show(*view):
            plot.zoom(*view)
            plot.redraw()

        ours, seen = frames(show), []
        for view in probes.views(time_s[-1], time_s[spike], 30):
            show(*view)
            seen.append(probes.has_ink_near_top(plot.panels[0].canvas))
        peer = pyqtgraph.GraphicsLayoutWidget(show=True, size=plot.size().toTuple())
        panels = [peer.addPlot(row=place, col=0) for place in range(len(channels))]
        for panel, values in zip(panels, channels, strict=True):
            panel.setDownsampling(auto=True, mode="peak")
            panel.setClipToView(True)
            panel.plot(time_s, values)
            panel.setXLink(panels[0])
        theirs = frames(panels[0].setXRange)
        peer.close()
        report("Frames in pan and zoom", ours, "30/s", f"pyqtgraph's own peak mode: {theirs}")
        report("One-sample spike painted at", f"{sum(seen)} of {len(seen)} zooms", "all")


def _start_test(store, steps, bench):
    cell = add_cell(store, "A1", LIMITS)
    model = models.add(store, cell.id, known_model(), [], method="known")
    estimation = set_up(store, model.id).to_dict()
    request = running.RunRequest(
        protocol="Watched", text=steps, bench=bench, cell="A1", estimation=estimation
    )
    return running.start(store, request)


def live(folder):
    with opened(folder, "live") as (user, store):
        steps = "Discharge at 1 A for 1 hour or until 3 V (0.1 second period)"
        run_id = _start_test(store, steps, "simulated-realtime")
        with probes.Stalls() as stalls:
            page = user.go("live", run_id=run_id)
            user.wait(lambda: page.plots.estimated)
            painted = []
            curve = page.plots.measured["voltage_v"]
            probes.Paints(
                page.plots.voltage.canvas.viewport(),
                lambda: painted.append((time.time(), curve.shown[0][-1])),
            )
            user.linger(8)
            user.choose("Filter", "ekf:")
            user.wait(lambda: "ekf" in page.plots.estimated)
            user.linger(4)
        at, newest_s = np.array(painted).T
        sampled_s = page.plots.time_s.values
        sampled_s = sampled_s[(sampled_s > newest_s[0]) & (sampled_s <= newest_s[-1])]
        origin = runs.find(store, run_id).started_at.timestamp()
        delays_s = at[np.searchsorted(newest_s, sampled_s)] - origin - sampled_s
        figure = (
            f"median {np.median(delays_s):.2f} s, worst {delays_s.max():.2f} s of {len(delays_s)}"
        )
        report("Sample on screen after", figure, "0.5 s")
        report("Longest stall in a live test", str(stalls), "100 ms")


def analysis(folder):
    with opened(folder, "analysis") as (user, _):
        trace = drive_trace(known_model(capacity_ah=3.0), 1000, 0.001)
        files = [folder / "million.csv"]
        table = np.column_stack([trace.time_s, trace.current_a, trace.voltage_v])
        np.savetxt(files[0], table, "%.4f", ",", header="time_s,current_a,voltage_v", comments="")
        measured = SHARED_DATA / "cells" / "samsung-30t"
        files += sorted([*measured.glob("*/c20.csv"), *measured.glob("*/hppc.mat")])
        user.go("runs")
        with probes.Stalls() as stalls:
            user.go("runs", files=files)
            user.type("Cell", "A1")
            user.click("Import")
            user.see("Imported")
            user.settle()
        report(f"Longest stall importing {len(files)} files", str(stalls), "100 ms")
        if len(files) == 1:
            print(f"The fit needs the measured cells in {measured}.")
            return
        page = user.go("model")
        with probes.Stalls() as stalls:
            user.click("Fit a model…")
            user.click("Fit")
            user.wait(lambda: page.view)
            user.settle()
        report("Longest stall in a fit", str(stalls), "100 ms")


def week(folder):
    with opened(folder, "week") as (user, store):
        hour = [
            "Discharge at 1 A for 25 minutes",
            "Charge at 1 A for 25 minutes",
            "Rest for 10 minutes",
        ]
        steps = ["Discharge at 1 A for 30 minutes"] + [
            f"{s} (20 second period)" for s in hour
        ] * 168
        page = user.go("live", run_id=_start_test(store, "\n".join(steps), "simulated"))
        me, marks = psutil.Process(), []
        for day in range(1, 8):
            user.wait(lambda day=day: page.plots.estimated and page.status.time_s >= day * DAY_S)
            # By the last day the runner may have ended, and then has no command line.
            lines = {p: p.as_dict(["cmdline"], ad_value=[])["cmdline"] for p in me.children()}
            workers = [p for p, line in lines.items() if "multiprocessing.spawn" in " ".join(line)]
            sizes = me.memory_info().rss, sum(worker.memory_info().rss for worker in workers)
            marks.append((page.plots.time_s.size, *sizes))
        samples, window_mb, workers_mb = np.array(marks).T / [[1], [1e6], [1e6]]
        # Time, four channels, predicted voltage, SOC with its band, and counted SOC.
        held_mb = 10 * 8 * (samples[-1] - samples[0]) / 1e6
        days = " ".join(f"{size:.0f}" for size in window_mb)
        added = f"{samples[-1] - samples[0]:.0f} more samples are {held_mb:.1f} MB"
        report("Memory on days 1-7, window", f"{days} MB", "flat", added)
        report(
            "Memory on days 1-7, filter", " ".join(f"{s:.0f}" for s in workers_mb) + " MB", "flat"
        )


PARTS = {part.__name__: part for part in (start, big_run, live, analysis, week)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    chosen = parser.parse_args().only
    if display.lacks_display():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ["CELLBENCH_HOME"] = folder
        os.environ.pop("CELLBENCH_DB", None)
        print(f"Qt platform {start_qt().platformName()}, 1920×1010, {os.cpu_count()} cores")
        theme.apply("light")
        for name in chosen:
            PARTS[name](Path(folder))


if __name__ == "__main__":
    main()
