"""The campaign of operators' slips, and its tables."""

from collections import Counter

from app.cli.common import table
from benchmarks.faults.scratch import scratch_databases
from benchmarks.faults.slip_trial import AT_START, MARGINS, ON_ENTRY, SlipVerdict, slip_trial
from benchmarks.faults.slips import SLIPS, SOUND, slip_scenario

_UNITS = {"voltage": (1000, "mV"), "current": (100, "%"), "temperature": (1, "K")}


def campaign(seeds: range, kinds: list[str] | None = None) -> int:
    """Prints each run that harmed its cell. Returns 1 if any did so that could be prevented."""
    verdicts = []
    with scratch_databases() as database:
        for case in map(slip_scenario, seeds):
            if case.kind not in (kinds or SLIPS):
                continue
            with database(case.seed) as store:
                try:
                    verdict = slip_trial(case, store)
                except Exception as error:
                    verdict = SlipVerdict(case, "error", failures=[f"it broke off: {error!r}"])
            verdicts.append(verdict)
            if verdict.failures or verdict.harmed:
                said = "; ".join(verdict.failures) or f"not catchable: {_worst([verdict])}"
                where = f"seed {case.seed}, {case.kind} ({case.detail}), {verdict.ending}"
                print(f"{'FAILED ' * bool(verdict.failures)}{where}: {said}", flush=True)
    _report(verdicts)
    return int(any(verdict.failures for verdict in verdicts))


def _worst(verdicts: list[SlipVerdict]) -> str:
    worst = {name: max(v.beyond.get(name, 0.0) for v in verdicts) for name in MARGINS}
    return ", ".join(
        f"{amount * _UNITS[name][0]:,.1f} {_UNITS[name][1]}"
        for name, amount in worst.items()
        if amount > MARGINS[name]
    )


def _report(verdicts: list[SlipVerdict]) -> None:
    rows = []
    endings = (ON_ENTRY, AT_START, "tripped", "completed")
    for kind in SLIPS:
        if mine := [verdict for verdict in verdicts if verdict.scenario.kind == kind]:
            ended = Counter(verdict.ending for verdict in mine)
            counts = [ended.pop(ending, 0) for ending in endings]
            harmed, failed = (
                sum(bool(getattr(v, n)) for v in mine) for n in ("harmed", "failures")
            )
            cut_short = sum(bool(v.harmed) and v.ending == "tripped" for v in mine)
            past = f"{harmed} ({cut_short} tripped)"
            rows.append((kind, len(mine), *counts, ended.total(), past, _worst(mine), failed))
    headings = ("Slip", "Runs", *map(str.capitalize, endings), "Other", "Past a limit", "Worst")
    print(table((*headings, "Failed"), rows))
    sound = [verdict for verdict in verdicts if verdict.scenario.kind == SOUND]
    asked = Counter(verdict.scenario.detail for verdict in sound if verdict.confirmed)
    print(f"\n{len(verdicts)} runs. Sound tests that needed the cell confirmed: {dict(asked)}")
    warned = Counter(verdict.scenario.kind for verdict in verdicts if verdict.warned)
    print(f"Warnings of a sensor off the cell: {dict(warned)}")
