"""``jssr reliability``: R with no file, from known distributions or a normal sample's summary."""

import argparse
import math
import re
import warnings
from typing import Any

import numpy as np

import jssr
from jssr._api.formatting import number, probability, table
from jssr._cli import data
from jssr._cli.parsing import is_given
from jssr._errors import InputError
from jssr._families.fixed import is_fixed
from jssr._files.spec import name_or_object, parse
from jssr._inference.bounds import SIDES, normal_score
from jssr._inference.intervals import EXACT_FIRST
from jssr._model.links import LOGIT

_EXAMPLES = """examples:
  jssr reliability "Weibull(mean=600, sd=50)" "Gumbel(mean=350, cv=0.1)"
  jssr reliability "Weibull(12, 600)" 300 --system "Series(4)" --required 0.9999
  jssr reliability "Normal(mean=600, sd=30, n=10)" "Normal(mean=400, sd=40, n=25)"
"""
_SUMMARY = re.compile(r"\s*normal(\W?_?summary|\s*\(.*\bn\s*=)", re.IGNORECASE | re.DOTALL)
_FOR_SUMMARIES = ("level", "side", "interval", "seed")
_OPPOSITE = {"lower": "upper", "upper": "lower", "two-sided": "two-sided"}


def add_to(verbs: Any) -> None:
    parser = verbs.add_parser(
        "reliability",
        help="R with no file: from distributions, or from mean, SD and n",
        epilog=_EXAMPLES,
    )
    flag = parser.add_argument
    flag(
        "strength",
        help='a number; a distribution, such as "Weibull(12, 600)" or "Weibull(mean=600, sd=50)"; '
        'or a normal sample, as "Normal(mean=600, sd=30, n=10)"',
    )
    flag("stress", help="likewise")
    flag("--system", metavar="SYSTEM", help='such as "SOutOfK(2, 4)" (default: one component)')
    flag("--copula", metavar="COPULA", help='for known distributions, such as "ClaytonCopula(2)"')
    flag(
        "--required",
        type=float,
        metavar="R",
        help="also give the load at which R has this value; for a sample, test that R exceeds it",
    )
    flag("--json", action="store_true", help="print JSON")
    flag = parser.add_argument_group("for a sample").add_argument
    flag("--level", type=float, default=0.95, metavar="P", help="of the bounds (default: 0.95)")
    flag("--side", choices=SIDES, default="lower", help="of the bound on R (default: lower)")
    flag("--interval", metavar="NAME", help="default: pivot if it is exact, and otherwise auto")
    flag("--seed", type=int, default=0, metavar="N", help="for a method that resamples")
    parser.set_defaults(run=run)


def _side(label: str, text: str) -> Any:
    side = parse("summary" if _SUMMARY.match(text) else "family", text)
    if isinstance(side, jssr.Distribution) and side._free():
        raise InputError(
            f"The {label} {side!r} has no value for {', '.join(side._free())}. Give every "
            "parameter, or mean= and sd=; or estimate them from a file with jssr fit."
        )
    return side


def _index(failure: float, reliability: float) -> float:
    """The reliability index, the normal quantile of R, from the smaller of R and 1 - R.

    The smaller one has not lost digits to rounding near 1.
    """
    score = float(normal_score(np.array(min(failure, reliability))))
    return -score if failure < reliability else score


def _with_margins(
    figures: tuple[Any, Any, Any], evaluate: Any, stress: Any, system: Any, required: float | None
) -> dict[str, Any]:
    """R, 1 - R and the index, with the safety factor and any allowable load or load factor.

    One that cannot be computed is left out, with a warning.
    """
    names = "reliability", "failure_probability", "reliability_index"
    results, targets = dict(zip(names, figures, strict=True)), dict[str, jssr.Target]()
    if math.isinf(results["reliability_index"]["estimate"]):  # 1 - R may only have underflowed
        del results["reliability_index"]
        targets["reliability_index"] = jssr.ReliabilityIndex(system)
    targets["safety_factor"] = jssr.SafetyFactor()
    if required is not None and is_fixed(stress):
        targets["allowable_load"] = jssr.AllowableLoad(required, system)
    elif required is not None:
        targets["load_factor"] = jssr.LoadFactor(required, system)
    for name, target in targets.items():
        try:
            results[name] = evaluate(target)
        except jssr.FitError as error:
            warnings.warn(str(error), jssr.JssrWarning, stacklevel=1)
    return results


def _known(sides: list[Any], system: Any, options: argparse.Namespace) -> dict[str, Any]:
    """The results for two known sides, which have no intervals."""
    for flag in (flag for flag in _FOR_SUMMARIES if is_given(options, flag)):
        raise InputError(
            f"--{flag} is for a sample, but both sides are known, so R has no interval. If a mean "
            'and an SD come from n values, write "Normal(mean=600, sd=30, n=10)".'
        )
    copula = options.copula and parse("copula", options.copula)

    def find(target: Any, function: Any = jssr.reliability) -> dict[str, float]:
        return {"estimate": float(function(*sides, target, copula=copula))}

    reliability, failure = find(system), find(system, jssr.failure_probability)
    index = {"estimate": _index(failure["estimate"], reliability["estimate"])}
    return _with_margins((reliability, failure, index), find, sides[1], system, options.required)


def _estimated(sides: list[Any], system: Any, options: argparse.Namespace) -> dict[str, Any]:
    """The results, with bounds, when a side is the summary of a normal sample."""
    if options.copula:
        raise InputError("--copula needs known distributions: a summary does not hold the pairs.")
    samples = [side if isinstance(side, jssr.Sample) else None for side in sides]
    model = jssr.Model(*(jssr.Normal() if isinstance(s, jssr.Sample) else s for s in sides))
    fit = jssr.fit(model, strength=samples[0], stress=samples[1])
    method = name_or_object("interval method", options.interval) or EXACT_FIRST
    common = {"method": method, "seed": options.seed}

    def find(target: Any, failure: bool = False) -> dict[str, Any]:
        side = _OPPOSITE[options.side] if failure else options.side
        interval = fit.interval(target, level=options.level, side=side, failure=failure, **common)
        estimate = fit.failure_probability(target) if failure else fit.estimate(target)
        return {"estimate": estimate, **interval._asdict(), "method": interval.method}

    reliability, failure_result = find(system), find(system, failure=True)
    ends = {"estimate": "estimate", "lower": "upper", "upper": "lower"}
    index = reliability | {
        end: _index(failure_result[opposite_end], reliability[end])
        for end, opposite_end in ends.items()
    }
    results = _with_margins(
        (reliability, failure_result, index), find, sides[1], system, options.required
    )
    if options.required is not None:
        results["test"] = fit.test(options.required, system, **common)._asdict()
    return results


def _text(record: dict[str, Any], results: dict[str, Any], options: argparse.Namespace) -> str:
    inputs = [(name, record[name]) for name in ("strength", "stress", "system", "copula")]
    bounded, percent = "method" in results["reliability"], f"{100 * options.level:g}%"
    rows = [["", "estimate", f"{percent} lower", f"{percent} upper", "method"]] * bounded
    for name, result in ((name, result) for name, result in results.items() if name != "test"):
        shown = {"reliability": probability, "failure_probability": "{:.4g}".format}.get(
            name, number
        )
        label = "R" if name == "reliability" else name.replace("_", " ")
        label = label.replace("safety", "central safety")
        row = [
            label + f" for R = {options.required!r}" * ("load" in name),
            shown(result["estimate"]),
        ]
        if bounded:
            side = _OPPOSITE[options.side] if name == "failure_probability" else options.side
            row += [
                "" if end == _OPPOSITE[side] else shown(result[end]) for end in ("lower", "upper")
            ]
            row.append(result["method"])
        rows.append(row)
    lines = [table([row for row in inputs if row[1] is not None], 2), "", table(rows)]
    if test := results.get("test"):
        verdict = "is" if test["p_value"] <= 1 - options.level else "is not"
        lines += [
            "",
            f"R > {test['required']!r} {verdict} demonstrated with {percent} confidence "
            f"(p = {test['p_value']:.3g}, by {test['method']}).",
        ]
    return "\n".join(lines)


def run(options: argparse.Namespace) -> None:
    sides = [_side(label, getattr(options, label)) for label in ("strength", "stress")]
    system = options.system and parse("system", options.system)
    if system is not None and system.link != LOGIT.name:
        raise InputError(f"--system must be a system or a probability, which {system!r} is not.")
    sampled, messages = any(isinstance(side, jssr.Sample) for side in sides), list[str]()
    with data.collecting_warnings(messages):
        results = (_estimated if sampled else _known)(sides, system, options)
    record = {
        "strength": repr(sides[0]),
        "stress": repr(sides[1]),
        "system": system and repr(system),
        "copula": options.copula,
        "required": options.required,
        **({"level": options.level, "side": options.side} if sampled else {}),
        **results,
        "warnings": messages,
    }
    data.show(data.as_json(record) if options.json else _text(record, results, options), messages)
