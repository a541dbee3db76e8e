"""R and 1 - R for random pairs of families and random systems, against mpmath.

Exits with status 1 if either is ever off by more than 1e-8 relative.
"""

import argparse
import sys

import numpy as np

import jssr
from jssr._families.catalogue import FAMILIES
from tests import oracle


def random_distribution(rng, family):
    values = {name: np.exp(0.7 * rng.normal()) for name in family().params}
    real = ("loc", "mu") if family is jssr.LogNormal else ("loc",)
    return family(**{name: np.log(v) + 1 if name in real else v for name, v in values.items()})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairings", type=int, default=26)
    parser.add_argument("--draws", type=int, default=3, help="parameter sets for each pairing")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, errors = np.random.default_rng(options.seed), []
    families = [family for name, family in FAMILIES.items() if name in oracle.CDF]
    for n in range(options.pairings):
        pairing, k = (
            (families[n % len(families)], rng.choice(families)),
            int(rng.choice([1, 1, 4, 12])),
        )
        for _ in range(options.draws):
            pair, s = (
                [random_distribution(rng, family) for family in pairing],
                int(rng.integers(k)) + 1,
            )
            found = [
                f(*pair, jssr.SOutOfK(s, k)) for f in (jssr.reliability, jssr.failure_probability)
            ]
            expected = oracle.reliability(*pair, s, k)
            if min(expected) > 1e-25:  # the limit of the oracle
                errors.append(np.abs(np.divide(found, expected) - 1).max())
                print(
                    f"{errors[-1]:.1e}  R = {expected[0]:.3e}  {s} of {k}  "
                    f"{' '.join(f.__name__ for f in pairing)}",
                    flush=True,
                )
    print(f"{len(errors)} cases; worst relative error {max(errors):.1e}")
    return 0 if max(errors) <= 1e-8 else 1


if __name__ == "__main__":
    sys.exit(main())
