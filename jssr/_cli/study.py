"""``jssr study``: run or resume the simulation study in a TOML file."""

import argparse
import sys
from pathlib import Path
from typing import Any

from jssr._cli.output import print_text
from jssr._errors import InputError
from jssr._files.study_file import read_study
from jssr._study.study import Study

_FORMS = ("text", "csv", "markdown", "latex")


def add_running_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output",
        type=Path,
        metavar="FOLDER",
        help="save work here as it finishes; the same command resumes",
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    parser.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="default: in a terminal"
    )


def add_to(verbs: Any) -> None:
    parser = verbs.add_parser("study", help="run the simulation study in a TOML file")
    parser.add_argument("file", type=Path, metavar="FILE.toml")
    add_running_options(parser)
    parser.add_argument(
        "--chunk-size", type=int, metavar="N", help="replicates computed and saved at a time"
    )
    parser.add_argument(
        "--format", choices=_FORMS, default="text", help="of the table that is printed"
    )
    parser.add_argument(
        "--replay",
        metavar="TRUTH,DESIGN,REPLICATE",
        help="show one replicate instead; each counts from 0",
    )
    parser.set_defaults(run=run)


def _replay(study: Study, which: str) -> None:
    try:
        truth, design, replicate = map(int, which.split(","))
    except ValueError:
        raise InputError(
            f"--replay takes three whole numbers, such as 0,1,17, not {which!r}."
        ) from None
    replayed = study.replay(replicate, truth=truth, design=design)
    print_text(
        f"strength: {replayed.strength!r}\nstress: "
        f"{replayed.stress!r}\n\n{replayed.table.to_string(index=False)}"
    )


def run(options: argparse.Namespace) -> None:
    sys.path.append(str(options.file.resolve().parent))
    study = read_study(options.file)
    if options.replay is not None:
        _replay(study, options.replay)
        return
    result = study.run(
        options.output,
        client=options.scheduler,
        chunk_size=options.chunk_size,
        progress=options.progress,
    )
    if options.output is not None:
        from jssr.plot._studies import save_study_plots

        save_study_plots(result, options.output)
    form = getattr(result, f"to_{options.format}")
    for parameters in (False, True) if result.definition["parameters"] else (False,):
        print_text("\n" * parameters + form(parameters=parameters), end="")
