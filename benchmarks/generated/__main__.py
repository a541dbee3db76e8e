"""Run generated cases against the reference. Each that is not right is printed with its number.

The exit status is 1 if a number is wrong, an error is raw, or over a tenth of the legal cases are
refused. A case is replayed with --case and the same --seed.
"""

import argparse
import multiprocessing
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import groupby

from benchmarks.generated.cases import PER_FAMILY, numbers
from benchmarks.generated.catalogue import FAMILIES
from benchmarks.generated.verdicts import Outcome, passes, run

NAMES = [family.name for family in FAMILIES]


def _row(name: str, cells: list) -> str:
    return f"{name:20}" + "".join(f"{cell!s:>17}" for cell in cells)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.generated", description=__doc__)
    parser.add_argument("--cases", type=int, help="how many: 500, or 12 for each --family")
    parser.add_argument("--family", nargs="+", choices=NAMES, metavar="NAME", help=" ".join(NAMES))
    parser.add_argument("--case", nargs="+", type=int, metavar="NUMBER", help="only these cases")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2, help="processes, each a family at a time")
    options = parser.parse_args()
    indices = [NAMES.index(name) for name in options.family or NAMES]
    count = options.cases or (12 * len(indices) if options.family else 500)
    if not 0 < count <= PER_FAMILY * len(indices):
        parser.error(f"--cases must be from 1 to {PER_FAMILY} for each family")
    if any(not 0 <= number < PER_FAMILY * len(FAMILIES) for number in options.case or ()):
        parser.error(f"--case must be from 0 to {PER_FAMILY * len(FAMILIES) - 1}")
    groups = numbers(count, indices)
    if options.case:
        groups = [list(group) for _, group in groupby(options.case, lambda n: n // PER_FAMILY)]

    run_group = partial(run, seed=options.seed, verbose=bool(options.case))
    if options.jobs <= 1 or options.case or len(groups) == 1:
        results = list(map(run_group, groups))
    else:
        with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
            results = list(pool.map(run_group, groups))

    print("\n" + _row("family", [*Outcome, "CPU seconds"]))
    total = sum((counts for counts, _ in results), Counter())
    names = [NAMES[group[0] // PER_FAMILY] for group in groups]
    results.append((total, sum(seconds for _, seconds in results)))
    for name, (counts, seconds) in zip([*names, "all"], results, strict=True):
        print(_row(name, [*(counts[outcome] for outcome in Outcome), round(seconds)]))
    return 0 if passes(total) else 1


if __name__ == "__main__":
    sys.exit(main())
