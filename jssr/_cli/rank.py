"""``jssr rank``: which families suit each side, and how much the choice matters."""

import argparse
from typing import Any

from jssr._api.ranking import rank
from jssr._cli import data
from jssr._errors import InputError
from jssr._files.spec import parse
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
    parser.add_argument("--system", metavar="SYSTEM", help='such as "SOutOfK(2, 4)"')
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    families = options.family and [parse("family", name) for name in options.family]
    system = None if options.system is None else parse("system", options.system)
    read = data.measurements(options)
    if isinstance(read.strength, list) or isinstance(read.stress, list):
        raise InputError("jssr rank takes one --strength and one --stress.")
    messages: list[str] = []
    with data.collecting_warnings(messages), data.rows_for_indices(read):
        found = rank(strength=read.strength, stress=read.stress, families=families, system=system)
    record = {
        "families": found.table.to_dict("records"),
        "pairs": found.pairs.to_dict("records"),
        "system": repr(as_system(system)),
        "warnings": messages,
        "notes": read.notes,
    }
    text = data.as_json(record) if options.json else f"{data.described(read)}\n\n{found}"
    data.show(text, messages)
