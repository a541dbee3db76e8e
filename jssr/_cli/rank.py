"""``jssr rank``: which families suit each side, and how much the choice matters."""

import argparse
from typing import Any

from jssr._api.display import plain_text
from jssr._cli import data, sides
from jssr._cli.answers import main_quantity
from jssr._cli.checks import OutputSection
from jssr._cli.comparison import compare
from jssr._cli.copulas import compare_copulas
from jssr._cli.parsing import RESAMPLES
from jssr._errors import InputError
from jssr._files.reader import Measurements
from jssr._files.spec import name_or_object, parse
from jssr._inference.bounds import SIDES, tail_probabilities
from jssr._inference.intervals import as_interval_method

_EXAMPLES = """examples:
  jssr rank tests.csv --side lower
  jssr rank strength.csv --fixed-stress 400 --family Weibull --family LogNormal
  jssr rank strength.csv --alone --system B1 --side lower
  jssr rank pairs.csv --copula clayton --copula gumbel
"""
_ONE_EACH = "jssr rank takes one strength and one stress."


def add_to(verbs: Any) -> None:
    parser = verbs.add_parser(
        "rank", help="compare families on a file of measurements", epilog=_EXAMPLES
    )
    data.add_data_options(parser)
    flag = parser.add_argument
    flag(
        "--family",
        action="append",
        metavar="NAME",
        help="repeat it to choose the families (default: all)",
    )
    sides.add_side_options(flag, 'a known {}, such as "Normal(400, 30)"')
    flag(
        "--copula",
        action="append",
        default=[],
        metavar="NAME",
        help="for paired rows: repeat it to compare copulas, on each side's best family",
    )
    flag("--system", metavar="SYSTEM", help='such as "SOutOfK(2, 4)", or a target such as B10')
    flag(
        "--interval",
        default="logit",
        metavar="NAME",
        help="for each pair (default: logit, or profile near a boundary)",
    )
    flag("--level", type=float, default=0.95, metavar="P", help="of the interval (default: 0.95)")
    flag("--side", choices=SIDES, default="two-sided", help="lower gives a bound that R exceeds")
    flag("--resamples", **RESAMPLES, help="for intervals that resample (default: 2000)")
    flag("--seed", type=int, default=0, metavar="N", help="for the resamples (default: 0)")
    flag("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=run)


def _known(options: argparse.Namespace) -> sides.Declared:
    """The sides that the flags declare known. Each may have one distribution or number."""
    known = sides.declared(options)
    for side, distributions in known.items():
        if len(distributions) > 1:
            raise InputError(_ONE_EACH)
        if any(map(sides.is_free, distributions)):
            raise InputError(
                f"--{side}-family is for a known {side}, but {distributions[0]!r} has free "
                "parameters. Name the families to try with --family."
            )
    return known


def _ranked(
    options: argparse.Namespace,
    measurements: Measurements,
    declared: sides.Declared,
    **candidates: Any,
) -> OutputSection:
    """Compare the copulas if any are named, and otherwise the families."""
    samples = {"strength": measurements.strength, "stress": measurements.stress}
    if any(isinstance(sample, list) for sample in samples.values()):
        raise InputError(_ONE_EACH)
    known = {side: distributions[0] for side, distributions in declared.items() if distributions}
    quantity = main_quantity(options.system, (samples | known)["stress"] is None)
    interval = {name: getattr(options, name) for name in ("level", "side", "resamples", "seed")}
    if candidates["copulas"]:
        interval["method"] = name_or_object("interval method", options.interval)
        section = compare_copulas(
            samples, known, **candidates, quantity=quantity, unit=measurements.unit, **interval
        )
        return OutputSection(
            section.paragraphs, section.record | {"level": options.level, "side": options.side}
        )
    comparison = compare(
        samples | known, candidates["families"], quantity, options.interval, **interval
    )
    return OutputSection(
        [*comparison.tables(measurements.unit), "", *comparison.conclusion(measurements.unit)],
        comparison.record(),
    )


def run(options: argparse.Namespace) -> None:
    families = options.family and [parse("family", name) for name in options.family]
    copulas, known = [parse("copula", name) for name in options.copula], _known(options)
    main_quantity(options.system, options.alone)
    as_interval_method(name_or_object("interval method", options.interval))
    tail_probabilities(options.level, options.side)
    measurements, messages = sides.read_for(options, known, paired=bool(copulas)), list[str]()
    with data.collecting_warnings(messages), data.rows_for_indices(measurements):
        section = _ranked(options, measurements, known, families=families, copulas=copulas)
    record = section.record | {
        "unit": measurements.unit,
        "warnings": messages,
        "notes": measurements.notes,
    }
    text = plain_text([data.described(measurements), "", *section.paragraphs]).rstrip()
    data.show(data.as_json(record, measurements._warnings) if options.json else text, messages)
