"""``jssr rank``: which families suit each side, and how much the choice matters."""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

from jssr._api.formatting import probability
from jssr._api.ranking import rank
from jssr._cli import data
from jssr._errors import FitError, InputError, JssrWarning
from jssr._files.spec import name_or_object, parse
from jssr._inference.bounds import SIDES, Interval, tail_probabilities
from jssr._inference.intervals import as_interval_method
from jssr._model.systems import as_system


def add_to(verbs: Any) -> None:
    parser = verbs.add_parser("rank", help="compare families on a file of measurements")
    data.add_data_options(parser)
    parser.add_argument(
        "--family",
        action="append",
        metavar="NAME",
        help="repeat it to choose the families (default: all)",
    )
    flag = parser.add_argument
    for side in ("strength", "stress"):
        flag(f"--{side}-family", metavar="NAME", help=f'a known {side}, such as "Normal(400, 30)"')
    flag("--system", metavar="SYSTEM", help='such as "SOutOfK(2, 4)"')
    flag("--interval", default="logit", metavar="NAME", help="for each pair (default: logit)")
    flag("--level", type=float, default=0.95, metavar="P", help="of the interval (default: 0.95)")
    flag("--side", choices=SIDES, default="two-sided", help="lower gives a bound that R exceeds")
    flag("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=run)


def _sentences(interval: Interval, options: argparse.Namespace) -> Iterator[str]:
    yield f"{100 * options.level:g}% {interval.method} interval, allowing for the choice of family:"
    for words, bound, pair in zip(
        ("at least", "at most"), interval, interval.families, strict=True
    ):
        if pair is not None:
            yield f"  R is {words} {probability(bound)}, set by {' with '.join(pair)}"
    yield "It cannot allow for a tail that none of the candidates has."


def run(options: argparse.Namespace) -> None:
    families = options.family and [parse("family", name) for name in options.family]
    system = None if options.system is None else parse("system", options.system)
    method = as_interval_method(name_or_object("interval method", options.interval))
    tail_probabilities(options.level, options.side)
    names = {"strength": options.strength_family, "stress": options.stress_family}
    known = {side: parse("family", name) for side, name in names.items() if name is not None}
    read = data.measurements(options, *list(known)[:1])
    if isinstance(read.strength, list) or isinstance(read.stress, list):
        raise InputError("jssr rank takes one --strength and one --stress.")
    sides = {"strength": read.strength, "stress": read.stress} | known
    messages: list[str] = []
    with data.collecting_warnings(messages), data.rows_for_indices(read):
        found, interval = rank(**sides, families=families, system=system), None
        try:
            if not found.pairs.empty:
                interval = found.interval(method=method, level=options.level, side=options.side)
        except FitError as error:
            warnings.warn(f"There is no interval. {error}", JssrWarning, stacklevel=1)
    record = {
        "families": found.table.to_dict("records"),
        "pairs": found.pairs.to_dict("records"),
        "system": repr(as_system(system)),
        "interval": interval,
        "interval_method": interval and interval.method,
        "interval_families": interval and interval.families,
        "level": options.level,
        "side": options.side,
        "warnings": messages,
        "notes": read.notes,
    }
    parts = [data.described(read), str(found)]
    parts += [] if interval is None else ["\n".join(_sentences(interval, options))]
    data.show(data.as_json(record) if options.json else "\n\n".join(parts), messages)
