"""``jssr fit``: R with an interval from a file of measurements."""

import argparse
import json
import math
from typing import Any

from jssr._api.fitting import fit
from jssr._families.catalogue import family_named
from jssr._files.table import read_columns
from jssr._model.model import Model


def add_to(verbs: Any) -> None:
    parser = verbs.add_parser(
        "fit", help="estimate R from a file of measurements", allow_abbrev=False
    )
    parser.add_argument("file", metavar="FILE", help="a CSV file with a header row")
    parser.add_argument(
        "--strength", default="strength", metavar="COLUMN", help="default: strength"
    )
    parser.add_argument("--stress", default="stress", metavar="COLUMN", help="default: stress")
    parser.add_argument("--family", default="Weibull", metavar="NAME", help="default: Weibull")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.set_defaults(run=run)


def _finite(values: dict[str, float]) -> dict[str, float | None]:
    return {name: value if math.isfinite(value) else None for name, value in values.items()}


def run(options: argparse.Namespace) -> None:
    family = family_named(options.family)
    strength, stress = read_columns(options.file, [options.strength, options.stress])
    result = fit(Model(family(), family()), strength=strength, stress=stress)
    if not options.json:
        print(result)
        return
    record = {
        "format": 1,
        "reliability": result.reliability(),
        "failure_probability": result.failure_probability(),
        "interval": list(result.interval()),
        "params": _finite(result.params),
        "stderr": _finite(result.stderr),
        "loglik": result.loglik,
        "status": result.status,
        "n": {"strength": len(strength), "stress": len(stress)},
    }
    print(json.dumps(record, indent=2))
