"""``jssr fit``: R with an interval from a file of measurements."""

import argparse
from pathlib import Path
from typing import Any

from jssr._cli import data, sides
from jssr._cli.findings import analyse
from jssr._cli.output import print_error
from jssr._cli.parsing import DRAWS, RESAMPLES
from jssr._cli.request import ALL, Request
from jssr._errors import InputError
from jssr._inference.bounds import SIDES
from jssr._inference.intervals import INTERVALS
from jssr._study.estimators import named_estimators

_EXAMPLES = """examples:
  jssr fit tests.xlsx --report report.html
  jssr fit strength.csv stress.csv --family LogNormal --side lower
  jssr fit tests.csv --strength UTS --stress load --system "SOutOfK(2, 4)"
  jssr fit strength.csv --stress-family "Normal(400, 40)"
  jssr fit strength.csv --fixed-stress 400 --also ReliabilityIndex --also B-basis
  jssr fit strength.csv --alone
  jssr fit pairs.csv --copula clayton --method two-step
  jssr fit parts.csv --fixed-stress 9.9 --fixed-stress 10.1 --system Between
"""
#: With so many values each step takes a while, and is announced.
_MANY_VALUES = 50_000


def add_to(verbs: Any) -> None:
    parser = verbs.add_parser(
        "fit", help="estimate R from a file of measurements", epilog=_EXAMPLES
    )
    data.add_data_options(parser)
    flag = parser.add_argument_group("the model").add_argument
    flag(
        "--family",
        default="Weibull",
        metavar="NAME",
        help='such as Gamma, "Weibull(shape=2)" or module.Class (default: Weibull)',
    )
    sides.add_side_options(flag, "for the {0} alone; repeat it for several, one for each {0}")
    flag(
        "--copula",
        metavar="NAME",
        help="for paired rows: gaussian, clayton, gumbel, frank, fgm or module.Class",
    )
    flag(
        "--shared",
        action="append",
        default=[],
        metavar="PARAMETER",
        help="one value for both sides",
    )
    flag(
        "--system",
        metavar="SYSTEM",
        help='such as "SOutOfK(2, 4)", "RepeatedLoad(count=50)" or Between, or another target '
        "(default: R for one component)",
    )
    flag(
        "--also",
        action="append",
        default=[],
        metavar="TARGET",
        help="a further estimate, with a lower bound: a percentile such as B10, A-basis, B-basis, "
        'ReliabilityIndex, SafetyFactor, "AllowableLoad(0.999)", or any other target',
    )
    flag = parser.add_argument_group("the estimate").add_argument
    flag(
        "--method",
        default="mle",
        metavar="NAME",
        help=", ".join([*named_estimators(), "or your own module.Criterion"]),
    )
    flag(
        "--interval",
        metavar="NAME",
        help=f"{', '.join(INTERVALS)} or module.Method; for a posterior, equal-tailed or hdi",
    )
    flag("--level", type=float, default=0.95, metavar="P", help="of the interval (default: 0.95)")
    flag("--side", choices=SIDES, default="two-sided", help="lower gives a bound that R exceeds")
    flag(
        "--required",
        type=float,
        metavar="R",
        help="test that R exceeds this, by --interval or else auto; with --side upper, is below it",
    )
    flag("--resamples", **RESAMPLES, help="for bootstrap intervals and checks (default: 2000)")
    flag(
        "--bootstrap",
        choices=("parametric", "nonparametric"),
        default="parametric",
        help="draw from the fit (the default), or from the data",
    )
    flag(
        "--prior",
        action="append",
        default=[],
        metavar="PARAMETER=PRIOR",
        help='such as "shape=Gamma(2, rate=1)" or joint=Jeffreys',
    )
    flag(
        "--loss",
        metavar="LOSS",
        help='such as "Linex(1)" or "Balanced(0.3, Linex(1))" (default: squared error)',
    )
    flag("--draws", **DRAWS, help="for each chain of NUTS (default: 1000)")
    flag("--target-accept", type=float, default=0.9, metavar="P", help="for NUTS")
    flag("--seed", type=int, default=0, metavar="N", help="for the bootstrap and NUTS (default: 0)")
    flag = parser.add_argument_group("the output").add_argument
    flag(
        "--checks", action="store_true", help="test the goodness of fit, and any shared parameters"
    )
    flag(
        "--compare",
        action="append",
        nargs="?",
        const=ALL,
        default=[],
        metavar="FAMILY",
        help="show how far other plausible families move it: these, or with no name all",
    )
    flag("--json", action="store_true", help="print JSON")
    flag(
        "--report",
        type=Path,
        metavar="FILE.html",
        help="write one page with estimates, checks and plots",
    )
    parser.set_defaults(run=run)


def _check_report(options: argparse.Namespace) -> None:
    """Refuse, before any work, a report that could not be written or would replace other data."""
    report = options.report
    if report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report writes a web page, so {report} should end in .html.")
    if not report.resolve().parent.is_dir():
        raise InputError(f"--report: the folder {report.parent} does not exist.")
    if report.exists() and any(
        name not in (None, "-") and Path(name).exists() and report.samefile(name)
        for name in (options.file, options.stress_file)
    ):
        raise InputError(f"--report would overwrite the data in {report}.")


def run(options: argparse.Namespace) -> None:
    if options.report is not None:
        _check_report(options)
    request, messages = Request(options), list[str]()
    measurements = request.read()

    def announce(step: str) -> None:
        if sum(map(len, measurements._rows.values())) >= _MANY_VALUES:
            print_error(f"{step} ...")

    with data.collecting_warnings(messages), data.rows_for_indices(measurements):
        findings = analyse(request, measurements, announce)
        text, record = findings.text(), findings.record()
    findings.warnings, record["warnings"] = messages, messages
    text = f"{data.described(measurements)}\n\n{text}"
    data.show(data.as_json(record, measurements._warnings) if options.json else text, messages)
    if options.report is not None:
        from jssr._cli.report import page

        announce("drawing the report")
        options.report.write_text(page(findings), encoding="utf-8", errors="backslashreplace")
