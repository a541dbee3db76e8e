"""The reproductions take minutes, so ``benchmarks.speed`` runs them; this covers their
machinery.
"""

import importlib

import pytest

from jssr._cli.main import main
from jssr._papers import NAMES
from jssr._papers.comparison import Runner, printed


def test_a_difference_is_judged_after_rounding_and_both_errors():
    runner = Runner(replicates=3000, paper_replicates=1000)  # the combined error is twice ours
    cases = [(0.2549, 0.0), (0.2552, 0.0), (0.314, 0.01), (0.316, 0.01)]
    assert [runner.compare({}, "0.25", *case)["differs"] for case in cases] == [
        False,
        True,
        False,
        True,
    ]


@pytest.mark.parametrize(("name", "rows"), list(zip(NAMES, (168, 10, 144, 24, 18), strict=True)))
def test_every_paper_has_its_printed_values(name, rows):
    module = name.replace("-", "_")
    assert importlib.import_module(f"jssr._papers.{module}").REPLICATES >= 1000
    assert len(printed(module)) == rows


def test_one_reproduction_from_end_to_end(capsys):
    assert main(["reproduce", "sharma-singh-rathi", "--replicates", "4"]) == 0
    output = capsys.readouterr().out
    assert "7 of 10 printed values agree" in output  # three true values are misprinted
    assert all(correct in output for correct in ("0.45972", "0.58399", "0.50561"))
    assert "0.00% of the fits failed" in output
