"""How often a fit of 20 values reaches the highest maximum or limit that a SciPy search finds.

The search is L-BFGS-B from the truth and 19 points about it. Exits with status 1 if, over all the
families, fewer than 99.5% of fits are within 1e-3 of it or 0.2% are unconverged.
"""

import argparse
import hashlib
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.families import formulas, peers
from benchmarks.speed.timing import on_all_cores

SIZE, REACHED, UNCONVERGED = 20, 0.995, 0.002


def searched(name, sides, x, folder):
    """SciPy's maxima. A stored set is used only for the same samples, formulas and search."""
    peer = formulas.PEERS[name]
    formula = peer.logpdf(x, *np.array(peer.truths[0], float))
    key = hashlib.sha256(formula.tobytes() + Path(peers.__file__).read_bytes()).hexdigest()[:16]
    path = folder and folder / f"{name}-{key}.npy"
    if path and path.exists():
        return np.load(path)
    found = on_all_cores(partial(peers.best_of_twenty, name), sides, x).result
    if path:
        folder.mkdir(parents=True, exist_ok=True)
        np.save(path, found)
    return found


def main():
    import jssr  # not in the peers' processes, which import this module
    from benchmarks.families.models import chosen, distribution

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="FAMILY", help="default: all")
    parser.add_argument("--samples", type=int, default=200, help="for each family")
    parser.add_argument("--store", type=Path, help="a folder that keeps SciPy's maxima")
    options = parser.parse_args()
    print(
        "| Family | Reached | Higher than SciPy | At a limit | Unconverged |\n" + "|---" * 5 + "|"
    )
    shares = []
    for name in chosen(options.names):
        sides = np.repeat([0, 1], options.samples // 2)
        x = np.concatenate([peers.sample(name, side, len(sides) // 2, SIZE) for side in (0, 1)])
        model = jssr.Model(distribution(name), jssr.Exponential(1.0))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jssr.ConvergenceWarning)
            fits = jssr.fit_many(model, strength=x)
        lead, status = fits.loglik - searched(name, sides, x, options.store), np.array(fits.status)
        tests = lead > -peers.SAME, lead > peers.SAME, status == "boundary", status == "unconverged"
        shares.append(np.mean(tests, 1))
        print(f"| {name} | {' | '.join(f'{share:.1%}' for share in shares[-1])} |", flush=True)
    overall = np.mean(shares, 0)
    print(f"| All | {' | '.join(f'{share:.2%}' for share in overall)} |")
    return 0 if overall[0] >= REACHED and overall[-1] < UNCONVERGED else 1


if __name__ == "__main__":
    sys.exit(main())
