"""The fault campaign of shared instruments: several benches in one chamber and on one scanner.

`python -m benchmarks.faults.sharing [--runs N] [--first 0] [--kind KIND]`; it takes minutes. By
default it tries every kind of trouble twice with every chamber driver.
"""

import argparse
import sys
from collections import Counter

from app.cli.common import table
from benchmarks.faults.scratch import scratch_databases
from benchmarks.faults.sharing_scenarios import CHAMBERS, KINDS, scenario
from benchmarks.faults.sharing_trial import ASTRAY_K, Verdict, trial


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2 * len(KINDS) * len(CHAMBERS))
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--kind", choices=KINDS, action="append", help="only this kind")
    options = parser.parse_args()
    cases = map(scenario, range(options.first, options.first + options.runs))
    verdicts = []
    with scratch_databases() as database:
        for case in (case for case in cases if case.kind in (options.kind or KINDS)):
            with database(case.seed) as store:
                try:
                    verdict = trial(case, store)
                except Exception as error:
                    verdict = Verdict(case, unsafe=[f"the trial broke off: {error!r}"])
            verdicts.append(verdict)
            for fault in verdict.unsafe + verdict.wrong:
                print(f"seed {case.seed}, {case.kind}: {fault}", flush=True)
    _report(verdicts)
    return int(any(verdict.unsafe or verdict.wrong for verdict in verdicts))


def _report(verdicts: list[Verdict]) -> None:
    rows = []
    for kind in KINDS:
        if mine := [verdict for verdict in verdicts if verdict.scenario.kind == kind]:
            endings = Counter(ending for one in mine for ending in one.endings).most_common()
            counts = [sum(getattr(one, name) for one in mine) for name in ("waits", "questions")]
            counts += [
                sum(bool(getattr(one, name)) for one in mine) for name in ("unsafe", "wrong")
            ]
            rows.append((kind, len(mine), ", ".join(f"{n} {s}" for s, n in endings), *counts))
    print(table(("Trouble", "Trials", "Tests", "Waited", "Questions", "Unsafe", "Wrong"), rows))
    benches = [verdict.scenario.benches[0] for verdict in verdicts]
    used = Counter(part.driver for bench in benches for part in (bench.chamber, bench.meter))
    print(f"\n{len(verdicts)} trials:", ", ".join(f"{n} {name}" for name, n in used.items()))
    sound = [one for one in verdicts if not one.scenario.kind.startswith("chamber")]
    figures = [
        ("A cell past its limits, K", max((one.beyond_k for one in verdicts), default=0), 0),
        (
            "Air from a test's set point, K",
            max((one.astray_k for one in sound), default=0),
            ASTRAY_K,
        ),
    ]
    print(table(("", "Worst", "Allowed"), [(n, f"{v:.2f}", f"{most:g}") for n, v, most in figures]))


if __name__ == "__main__":
    sys.exit(main())
