"""`python -m benchmarks.faults [--runs 682] [--first 0] [--kind KIND]`; it takes minutes.

With `--driver NAME` every run has that instrument.
With `--slips` it injects operators' slips in place of faults of the instruments and the PC.
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from app.cli.common import table
from benchmarks.faults.scenarios import KINDS, PROCESS_FAULTS, scenario
from benchmarks.faults.scratch import scratch_databases
from benchmarks.faults.slip_campaign import campaign
from benchmarks.faults.slips import SLIPS
from benchmarks.faults.trial import MARGIN_CURRENT, MARGIN_K, MARGIN_V, Verdict, trial
from drivers.registry import DRIVERS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int)
    parser.add_argument("--slips", action="store_true", help="operators' slips")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--kind", choices=KINDS + SLIPS, action="append", help="only this kind")
    parser.add_argument("--driver", choices=DRIVERS, metavar="NAME", help="in every run")
    parser.add_argument("--at-once", type=int, default=3)
    options = parser.parse_args()
    # Whole rounds: 2 of each pairing of fault and cycler, 1 for one driver, or 70 of the slips.
    runs = options.runs or (1190 if options.slips else 31 if options.driver else 682)
    seeds = range(options.first, options.first + runs)
    if options.slips:
        return campaign(seeds, options.kind)
    named = {DRIVERS[options.driver].roles[0]: options.driver} if options.driver else {}
    cases = [scenario(seed, **named) for seed in seeds]
    cases = [case for case in cases if case.kind in (options.kind or KINDS)]
    with scratch_databases(wait_s=1.0) as database:

        def one(case) -> Verdict:
            with database(case.seed) as store:
                try:
                    verdict = trial(case, store)
                except Exception as error:
                    verdict = Verdict(case, "error", unsafe=[f"the trial broke off: {error!r}"])
            for fault in verdict.unsafe + verdict.wrong:
                bench = f"{case.bench.cycler.driver} in {case.bench.chamber.driver}"
                print(f"seed {case.seed}, {case.kind}, {bench}: {fault}", flush=True)
            return verdict

        verdicts = []
        for timed in (False, True):  # those that are timed do not share the PC with the others
            with ThreadPoolExecutor(options.at_once) as pool:
                verdicts += pool.map(one, [c for c in cases if (c.kind in PROCESS_FAULTS) == timed])
    _report(verdicts)
    return int(any(verdict.unsafe or verdict.wrong for verdict in verdicts))


def _report(verdicts: list[Verdict]) -> None:
    rows = []
    for kind in KINDS:
        if mine := [verdict for verdict in verdicts if verdict.scenario.kind == kind]:
            endings = Counter(verdict.status for verdict in mine).most_common()
            counts = (
                sum(bool(getattr(v, name)) for v in mine)
                for name in ("gap", "alarm", "unsafe", "wrong")
            )
            rows.append((kind, len(mine), ", ".join(f"{n} {s}" for s, n in endings), *counts))
    print(table(("Fault", "Runs", "Endings", "Gaps", "Alarms", "Unsafe", "Wrong ending"), rows))
    for role in ("cycler", "chamber"):
        used = Counter(getattr(verdict.scenario.bench, role).driver for verdict in verdicts)
        print(f"\n{len(verdicts)} runs:", ", ".join(f"{n} {name}" for name, n in used.items()))

    def worst(name: str, *kinds: str) -> float:
        chosen = (v for v in verdicts if not kinds or v.scenario.kind in kinds)
        return max((getattr(verdict, name) or 0.0 for verdict in chosen), default=0.0)

    killed_s = worst("off_after_s", "killed runner", "killed guardian")
    figures = [
        ("Voltage past its limit, mV", 1000 * worst("beyond_v"), 1000 * MARGIN_V),
        ("Current past its limit, %", 100 * worst("beyond_current"), 100 * MARGIN_CURRENT),
        ("Temperature past its limit, K", worst("beyond_k"), MARGIN_K),
        ("Output off after a kill, s", killed_s, 3),
        ("Output off after a hang, s", worst("off_after_s", "hung runner"), 10),
        ("Samples lost in a kill, s", worst("lost_s"), 1),
    ]
    print(table(("", "Worst", "Allowed"), [(n, f"{v:.2f}", f"{most:g}") for n, v, most in figures]))


if __name__ == "__main__":
    sys.exit(main())
