"""``jssr fit``: R with an interval from a file of measurements."""

import argparse
from pathlib import Path
from typing import Any

from jssr._cli import data
from jssr._cli.findings import analyse, families
from jssr._errors import InputError
from jssr._estimation.criteria import CRITERIA
from jssr._inference.bayes.methods import METHODS as BAYES
from jssr._inference.bounds import SIDES
from jssr._inference.intervals import INTERVALS

_EXAMPLES = """examples:
  jssr fit tests.xlsx --report report.html
  jssr fit strength.csv stress.csv --family LogNormal --side lower
  jssr fit tests.csv --strength UTS --stress load --system "SOutOfK(2, 4)"
  jssr fit strength.csv --stress-family "Normal(400, 40)"
"""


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
    for side in ("strength", "stress"):
        flag(f"--{side}-family", metavar="NAME", help=f"for the {side} alone")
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
        help='such as "SOutOfK(2, 4)", or a target such as "Quantile(0.1)" (default: R for one '
        "component)",
    )
    flag = parser.add_argument_group("the estimate").add_argument
    flag(
        "--method",
        default="mle",
        metavar="NAME",
        help=", ".join(
            [*CRITERIA, "umvue", "mann-whitney", *BAYES, "or your own module.Criterion"]
        ),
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
    flag(
        "--resamples",
        type=int,
        default=2000,
        metavar="N",
        help="for bootstrap intervals and checks (default: 2000)",
    )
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
        help='such as "shape=Gamma(2, rate=1)"',
    )
    flag(
        "--loss", metavar="LOSS", help='"Linex(1)" or "GeneralEntropy(1)" (default: squared error)'
    )
    flag("--draws", type=int, default=1000, metavar="N", help="for each chain of NUTS")
    flag("--target-accept", type=float, default=0.9, metavar="P", help="for NUTS")
    flag("--seed", type=int, default=0, metavar="N", help="for the bootstrap and NUTS (default: 0)")
    flag = parser.add_argument_group("the output").add_argument
    flag(
        "--checks", action="store_true", help="test the goodness of fit, and any shared parameters"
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
    known = [side for side, dist in families(options).items() if not dist._free()]
    read, messages = data.measurements(options, *known[:1]), list[str]()
    with data.collecting_warnings(messages), data.rows_for_indices(read):
        findings = analyse(options, read)
        text = findings.text()
    findings.warnings += messages
    data.show(
        data.as_json(findings.record()) if options.json else f"{data.described(read)}\n\n{text}",
        messages,
    )
    if options.report is not None:
        from jssr._cli.report import page

        options.report.write_text(page(findings), encoding="utf-8", errors="backslashreplace")
