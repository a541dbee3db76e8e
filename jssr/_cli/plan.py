"""``jssr plan``: the sample size that demonstrates a required R."""

import argparse
import ast
import math
import operator
from typing import Any

import jssr
from jssr._cli import data
from jssr._cli.parsing import names
from jssr._errors import InputError
from jssr._files.layouts import SIDES
from jssr._files.spec import name_or_object, parse
from jssr._study.planning import model_of

_EXAMPLES = """examples:
  jssr plan "Normal(600, 30)" 480 --required 0.999
  jssr plan "Weibull(mean=600, sd=50)" "Gumbel(mean=350, sd=35)" --required 0.99 --known stress
  jssr plan "Weibull(2, 1000)" 100 --required 0.95 --design "TypeII(2 * n, n)"
"""
_OPERATIONS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: lambda a, b: math.ceil(a / b),
}
#: About the most items that ``[1] * n`` may give, so that a design's text cannot exhaust the
#: memory.
_LONGEST_LIST = 20_000


def add_to(verbs: Any) -> None:
    parser = verbs.add_parser(
        "plan", help="find the sample size that demonstrates a required R", epilog=_EXAMPLES
    )
    flag = parser.add_argument
    flag(
        "strength",
        help='what is assumed true: a number, "Weibull(12, 600)" or "Weibull(mean=600, sd=50)"',
    )
    flag("stress", help="likewise")
    flag("--required", type=float, required=True, metavar="R", help="the value to demonstrate")
    flag("--level", type=float, default=0.95, metavar="P", help="the confidence (default: 0.95)")
    flag("--power", type=float, default=0.8, metavar="P", help="chance of success (default: 0.8)")
    flag("--system", metavar="SYSTEM", help='such as "SOutOfK(2, 4)" (default: one component)')
    flag("--copula", metavar="COPULA", help='for paired data, such as "ClaytonCopula(2)"')
    flag = parser.add_argument_group("the experiment and its analysis").add_argument
    flag(
        "--design",
        default="SRS(n)",
        metavar="DESIGN",
        help='in terms of n, with + - * and /, which rounds up (default: "SRS(n)")',
    )
    for side in SIDES:
        flag(f"--{side}-design", metavar="DESIGN", help=f"for the {side} alone")
    flag("--known", choices=SIDES, help="this side will be taken as known, and not sampled")
    for side in SIDES:
        flag(
            f"--{side}-family",
            metavar="NAME",
            help='what will be fitted, such as "Weibull(shape=12)" (default: all is estimated)',
        )
    flag("--shared", action="append", default=[], metavar="PARAMETER", help="one value for both")
    flag("--interval", metavar="NAME", help="default: auto, or profile if that takes too long")
    flag = parser.add_argument_group("the simulation").add_argument
    flag("--replicates", type=int, default=4000, metavar="N", help="for a size (default: 4000)")
    flag("--resamples", type=int, metavar="N", help="for a method that resamples")
    flag("--largest", type=int, default=2000, metavar="N", help="n to consider (default: 2000)")
    flag("--seed", type=int, default=0, metavar="N", help="default: 0")
    flag("--progress", action=argparse.BooleanOptionalAction, help="default: in a terminal")
    flag("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=run)


class _AtSize(ast.NodeTransformer):
    """Puts a number for ``n``, and works out any arithmetic on numbers and lists."""

    def __init__(self, n: int) -> None:
        self.n = n

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Constant(self.n) if node.id == "n" else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        operands = [ast.literal_eval(self.visit(operand)) for operand in (node.left, node.right)]
        if not all(isinstance(operand, int | float | list) for operand in operands):
            raise TypeError
        if isinstance(node.op, ast.Mult) and any(isinstance(operand, list) for operand in operands):
            sizes = (
                len(repr(operand)) // 3 if isinstance(operand, list) else operand
                for operand in operands
            )
            if math.prod(max(size, 1) for size in sizes) > _LONGEST_LIST:
                raise ValueError
        return ast.parse(repr(_OPERATIONS[type(node.op)](*operands)), mode="eval").body


def design_at(text: str, n: int) -> jssr.Design:
    """The design that a text such as ``TypeII(2 * n, n)`` gives for one size."""
    try:
        plain = ast.unparse(_AtSize(n).visit(ast.parse(text.strip(), mode="eval")))
    except (SyntaxError, ValueError, TypeError, KeyError, ArithmeticError, RecursionError):
        raise InputError(
            f"{text!r:.80} is not a design in terms of n. Write it like SRS(n), TypeII(2 * n, n) "
            "or ProgressiveTypeII([1] * n)."
        ) from None
    design: jssr.Design = parse("design", plain)
    return design


def _model(options: argparse.Namespace, truth: list[Any], copula: Any) -> jssr.Model:
    """The model that will be fitted: the true families, unless the flags say otherwise."""
    default, sides = model_of(truth[0], truth[1], copula), []
    for side, true in zip(SIDES, truth, strict=True):
        family = getattr(options, f"{side}_family")
        if family and options.known == side:
            raise InputError(f"--known {side} leaves nothing for --{side}-family. Give only one.")
        default_side = true if options.known == side else getattr(default, side)
        sides.append(parse("family", family) if family else default_side)
    return jssr.Model(*sides, shared=names(options.shared), copula=default.copula)


def _design_texts(options: argparse.Namespace, model: jssr.Model) -> list[str | None]:
    """Each side's design as text in terms of n, or ``None`` for a side that is not sampled."""
    texts = []
    for side, slots in zip(SIDES, model._space.layout.slots, strict=True):
        side_design, sampled = getattr(options, f"{side}_design"), slots or model.copula
        if side_design and not sampled:
            raise InputError(f"The {side} is known, so it takes no --{side}-design.")
        texts.append((side_design or options.design) if sampled else None)
    if any(texts) and not any(text and "n" in _names(text) for text in texts):
        raise InputError('No design depends on n. Write one like "TypeII(2 * n, n)".')
    return texts


def _names(text: str) -> list[str]:
    return "".join(c if c.isalnum() or c == "_" else " " for c in text).split()


def run(options: argparse.Namespace) -> None:
    truth = [parse("family", getattr(options, side)) for side in SIDES]
    copula = options.copula and parse("copula", options.copula)
    model, messages = _model(options, truth, copula), list[str]()
    texts, system = (
        _design_texts(options, model),
        options.system and parse("system", options.system),
    )
    forwarded = (
        "required",
        "level",
        "power",
        "replicates",
        "resamples",
        "largest",
        "seed",
        "progress",
    )
    with data.collecting_warnings(messages):
        plan = jssr.plan(
            truth[0],
            truth[1],
            system,
            design=lambda n: [text and design_at(text, n) for text in texts],
            model=model,
            copula=copula,
            method=name_or_object("interval method", options.interval),
            **{name: getattr(options, name) for name in forwarded},
        )
    record = {name: value for name, value in vars(plan).items() if not name.startswith("_")} | {
        "designs": {side: d and repr(d) for side, d in zip(SIDES, plan.designs, strict=True)},
        "model": repr(model),
        "system": system and repr(system),
        "warnings": messages,
    }
    data.show(data.as_json(record) if options.json else repr(plan), messages)
