"""The report's section on a cell's cycles: capacity, resistance, efficiency and its models."""

from datetime import datetime

import numpy as np

from app.workflows.models import Snapshot, side_by_side
from app.workflows.naming import local_time
from app.workflows.reporting.draft import SOC_AXIS, Draft, fixed
from app.workflows.results import History, history
from db.writers.charts import Chart, Series
from db.writers.report import Section, Table
from estimators.progress import Progress

_MOST_ROWS = 25
_MOST_CURVES = 7  # as many as there are colours


def cycles(draft: Draft, section: Section, progress: Progress) -> None:
    _fade(history(draft.store, draft.cell.id, progress=progress), section)
    if len(snapshots := side_by_side(draft.store, draft.cell.id)) > 1:
        _models(snapshots, section)


def _spread(count: int, most: int) -> list[int]:
    """Up to `most` indices, evenly spread from the first to the last."""
    return sorted({round(place) for place in np.linspace(0, count - 1, most)})


def _fade(found: History, section: Section) -> None:
    whole = found.whole
    section.cautions += found.warnings
    section.paragraphs.append(
        f"Of {len(found.cycles)} cycles, {len(whole)} went from full to the cut-off, and only "
        "those are shown. Capacity depends on rate and temperature too, so compare like with like."
    )
    if not whole:
        return
    numbers = np.array([cycle.number for cycle in whole], dtype=float)
    for title, unit, scale, name in (
        ("Capacity", "Ah", 1, "capacity_ah"),
        ("Resistance as a discharge begins", "mΩ", 1000, "resistance_ohm"),
        ("Coulombic efficiency", "%", 100, "coulombic_efficiency"),
    ):
        values = scale * np.array([getattr(cycle.summary, name) for cycle in whole], dtype=float)
        if np.isfinite(values).sum() > 2:
            series = [Series("", numbers, values, 0, "dots")]
            section.charts.append(
                Chart(title, "Cycle", f"{title.split(' as ')[0]} ({unit})", series)
            )
    capacity_ah = np.array([cycle.summary.capacity_ah for cycle in whole])
    first_at = next((cycle.at for cycle in whole if cycle.at), None)
    axes = {"throughput": ("Throughput (Ah)", [cycle.throughput_ah for cycle in whole])}
    if first_at:
        days = [(c.at - first_at).total_seconds() / 86_400 if c.at else np.nan for c in whole]
        axes["time"] = (f"Days from {_day(first_at)}", days)
    for over, (axis, places) in axes.items():
        if (known := np.isfinite(x := np.array(places))).sum() > 2:
            series = [Series("", x[known], capacity_ah[known], 0, "dots")]
            section.charts.append(Chart(f"Capacity over {over}", axis, "Capacity (Ah)", series))
    rows = [
        [
            str(cycle.number),
            cycle.run.name,
            f"{cycle.at:%Y-%m-%d}" if cycle.at else "–",
            fixed(cycle.run.temperature_c, 0),
            f"{cycle.summary.capacity_ah:.4g}",
            f"{cycle.summary.energy_wh:.4g}",
            fixed(cycle.retention, 1, 100),
        ]
        for cycle in (whole[n] for n in _spread(len(whole), _MOST_ROWS))
    ]
    headings = ["Cycle", "Run", "Date", "°C", "Capacity (Ah)", "Energy (Wh)", "Of the first (%)"]
    section.tables.append(Table("", headings, rows, 3))


def _models(snapshots: list[Snapshot], section: Section) -> None:
    def name(each: Snapshot) -> str:
        stored = each.view.stored
        return stored.name or f"Made {local_time(stored.created_at)}"

    drawn = list(enumerate(snapshots[n] for n in _spread(len(snapshots), _MOST_CURVES)))
    ocv = [Series(name(s), 100 * s.view.model.ocv_soc, s.ocv_v, n) for n, s in drawn]
    ohm = [Series(name(s), 100 * s.view.model.soc, 1000 * s.pulse_ohm, n) for n, s in drawn]
    section.charts += [
        Chart("OCV of each model", SOC_AXIS, "OCV (V)", ocv),
        Chart("Resistance after 10 s of each model", SOC_AXIS, "Resistance (mΩ)", ohm),
    ]
    rows = [
        [
            name(each) + " (simulated)" * each.view.stored.simulated,
            _day(each.measured_at) if each.measured_at else "–",
            fixed(each.temperature_c, 0),
            f"{each.view.model.capacity_ah:.4g}",
            f"{1000 * each.half_r0_ohm:.4g}",
            f"{1000 * each.half_pulse_ohm:.4g}",
            fixed(each.view.quality.fitted_rmse_mv, 1),
        ]
        for each in snapshots
    ]
    headings = ["Model", "Measured", "°C", "Capacity (Ah)", "R0 (mΩ)", "After 10 s (mΩ)"]
    caption = "The cell's models side by side, at 50 % SOC"
    section.tables.append(Table(caption, [*headings, "Fitted error (mV)"], rows, 2))


def _day(when: datetime) -> str:
    return local_time(when).partition(" ")[0]
