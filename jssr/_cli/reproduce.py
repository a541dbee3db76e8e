"""``jssr reproduce``: a paper's simulation and data analysis, beside the values that it prints."""

import argparse
import importlib
from typing import Any

from jssr._cli.output import print_text
from jssr._cli.study import add_running_options
from jssr._errors import one_of, whole_number
from jssr._papers import NAMES


def add_to(verbs: Any) -> None:
    parser = verbs.add_parser("reproduce", help="rerun one of five papers")
    parser.add_argument("name", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument(
        "--replicates", type=int, metavar="N", help="default: the paper's own count"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    add_running_options(parser)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    from jssr._papers.comparison import LIMIT, Runner

    name = options.name.lower().replace("_", "-").rstrip("-0123456789")  # a year may follow
    one_of("paper", name, NAMES)
    paper = importlib.import_module(f"jssr._papers.{name.replace('-', '_')}")
    count = (
        paper.REPLICATES
        if options.replicates is None
        else whole_number("--replicates", options.replicates, 2)
    )
    runner = Runner(
        count, paper.REPLICATES, options.seed, options.output, options.scheduler, options.progress
    )
    print_text(
        f"{paper.TITLE}\n{count} replicates. Values differ if more than {LIMIT:g} combined "
        "standard errors apart, after rounding.",
    )
    for section in paper.sections(runner):
        print_text("\n".join(["", *section.lines()]))
    failed, boundary = (
        max((table[name] / table.replicates).max() for table in runner.tables)
        for name in ("failed", "boundary")
    )
    print_text(
        f"\nIn the worst cell {failed:.2%} of the fits failed; at most {boundary:.0%} were on a "
        "boundary."
    )
