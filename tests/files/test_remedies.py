"""Every flag that an error or a warning suggests is taken from its text, applied, and works."""

import json
import re

import pytest

import jssr
from jssr._cli.data import as_json
from tests.files.reading import STRENGTHS, saved, with_flags

_ARGUMENT = r"""(?:="[^"]*"| (?!and\b)[\w=]+(?:[,-]\d+)*)"""
_FLAG = re.compile(rf"--same-units|--strength \w+ --stress \w+|--[a-z-]+{_ARGUMENT}")


def table(header, *cells):
    """The six strengths, with another column."""
    return f"strength,{header}\n" + "".join(
        f"{x},{c}\n" for x, c in zip(STRENGTHS, cells, strict=True)
    )


def summary(sample):
    """The number of units, and how many of them are not plain values."""
    if isinstance(sample, jssr.IntervalCensored):
        return len(sample), int((sample.lower < sample.upper).sum())
    if isinstance(sample, jssr.Censored):
        return len(sample), int((sample.entry > 0 if sample.right is None else sample.right).sum())
    return len(sample), 0


FOUR = "strength,stress\n512,401\n498,388\n530,420\n476,365\n"
# The files and flags, what the message says, and the strengths after each remedy in turn.
STOPS = [
    (["summary-rows.csv"], "", "row 6 has nothing in column 'id'.*mean", [(4, 0), (6, 0)]),
    (["runouts.csv"], "", "units that did not fail", [(9, 3), (6, 0)]),
    (["remarks.csv"], "", "row 4.*did not break", [(6, 1), (6, 0)]),
    (["counts-and-states.csv"], "--value 3 --column failed=2", "how many", [(21, 9), (6, 2)]),
    (["intervals.csv"], "--strength strength_upper", "lower ends", [(6, 6), (6, 0)]),
    (["intervals.csv"], "--strength 1 --stress 3", "upper ends", [(6, 6), (6, 0)]),
    ([table("status", 1, 1, 0, 1, 1, 0)], "", "which units failed", [(6, 4), (6, 2), (6, 0)]),
    ([table("x", *"FFCFFC")], "", "which units failed", [(6, 2), (6, 2), (6, 0)]),
    ([table("Run-outs", 0, 0, 1, 0, 0, 0)], "", "did not fail", [(6, 1), (6, 0)]),
    ([table("Entry age", 0, 0, 100, 0, 250, 0)], "", "entered", [(6, 2), (6, 0)]),
    ([table("No. of units", 1, 2, 1, 4, 1, 1)], "", "how many", [(10, 0), (6, 0)]),
    ([table("Last inspected", 500, 450, 500, 450, 500, 500)], "", "lower", [(6, 6), (6, 0)]),
    ([table("censored", "", "", "held (n=2)", "", "", "")], "", "does not say", [(6, 0), (6, 1)]),
    ([table("count", 1, 1, "", 1, "", 1)], "", "is empty", [(4, 0)]),
    (["strength,stress,Runouts\n5,1,9\n6,2,\n"], "", "did not fail", [(3, 1), (2, 0)]),
    (["strength,stress,strength_count\n5,1,2\n,2,3\n"], "", "beside no value", [(2, 0)]),
    (["strength,stress\n5,1\n-,2\n6,3\n-,4\n"], "", "not a number", [(2, 0), (2, 0)]),
    (["strength,stress\n5,1\n6,5,2\n"], "", "has 3 cells", [(1, 0)]),
    (["strength stress\n5 1\n6\n7 2\n"], "", "1 of 2 cells", [(2, 0)]),
    (["strength;stress\n1,234;5\n"], "", "thousands", [(1, 0), (1, 0)]),
    (["strength,stress\n512 MPa,1 MPa\n0.5 GPa,2 MPa\n"], "", "GPa and MPa", [(2, 0)]),
    (["strength\n512 MPa\n498 MPa\n0.5\n"], "", "MPa and none", [(3, 0)]),
    (["strength,strength,stress\n1,2,3\n"], "", "both named", [(1, 0)]),
    (["lower,upper\n1,2\n5,4\n"], "", "lower end is above", [(1, 1)]),
    (["strength,strength_entry\n5,1\n5,7\n"], "", "enters after", [(1, 1)]),
    ([FOUR + "504,393.5\n22.8,23.2\n"], "", "is the mean", [(4, 0)]),
    ([FOUR + FOUR[16:] * 2 + "504,393.5\n20.6,21\n"], "", "is the mean", [(12, 0)]),
    ([FOUR + "2016,1574\n"], "", "is the sum", [(4, 0)]),
    (["g,value\nstrength,1\nstress,2\nother,3\n"], "", "neither", [(1, 0), (1, 0)]),
    (["g,value\nstrength,1\nstrength,2\n,3\nstress,2\n"], "", "in no group", [(2, 0)]),
    (["g,a,b\nstrength,1,2\nstress,2,3\n"], "", "which column", [(1, 0)]),
    (["Y X\n---\n109 1\n149 2\n"], "", "which column", [(2, 0)]),
    (["1 0\n2 1\n"], "", "one list or the columns", [(2, 0), (4, 0)]),
    (["12,5\n"], "", "a comma there", [(1, 0), (2, 0)]),
    (["1 250\n"], "", "one number", [(1, 0), (2, 0)]),
    (["Strength, MPa\n1,5\n2,25\n"], "", "decimal marks", [(2, 0), (2, 0)]),
    (["Bar 1,512.5\nBar 2,498.5\n"], "", "by commas or by spaces", [(2, 0), (2, 0)]),
    (["2009\nLoad\n5\n6\n"], "", "If it is the header", [(3, 0), (3, 0), (2, 0)]),
    (["strength,x\n5,\n6,No failure at 6 kN\n"], "", "which units failed", [(2, 1), (2, 0)]),
    (["strength,Right censored\n5,9\n6,9\n"], "", "did not fail", [(4, 2), (2, 0)]),
    (["strength,suspensions\n50,2\n60,3\n"], "", "rows of their own", [(2, 0)]),
    (["~500\n3\n"], "", "may be a header", [(1, 0)]),
    # A remedy for one of two files leaves the other alone.
    (["Load\n5\n6\n7\n", "Load\n1\n?\n3\n"], "", "not a number", [(3, 0), (3, 0)]),
    (["Load,status\n5,0\n6,1\n", "1\n2\n"], "--strength 1", "failed", [(2, 1), (2, 1), (2, 0)]),
    (["Stress\n5\n", "Strength\n1\n"], "", "other way round", [(1, 0)]),
]
WARNINGS = [
    (["hidden-row.xlsx"], "", "row 8 is hidden", [(6, 0)]),
    (["hidden-row.ods"], "", "row 10 is hidden", [(6, 0)]),
    ([table("Weight (g)", 10.2, 9.8, 10, 10.1, 9.9, 10)], "", "how many", [(6, 0)]),
    ([table("n", 3, 1, 1, 2, 1, 1)], "", "how many", [(9, 0), (6, 0)]),
    ([table("Proof load", 400, 0, 400, 0, 0, 0)], "", "entered", [(6, 2), (6, 0)]),
    (["id,strength\nA,5\nB,6\nC,9\n,8\n"], "", "nothing in column 'id'", [(3, 0), (4, 0)]),
    (
        ["strength,tag\n5,1\n7,1\n9,2\n9,2\n"],
        "--code 2=right",
        "outlasted",
        [(4, 4), (4, 2), (4, 0)],
    ),
    (["Stress (MPa)\n401\n388\n"], "", "read as the strength, despite", [(2, 0)]),
    (["strength,x\n5,F\n6,S\n"], "", "which units failed", [(2, 1), (2, 1), (2, 0)]),
    (["strength,x\n5,\n6,*\n"], "--code *=right", "which units failed", [(2, 1), (2, 0)]),
    (["strength,Notes\n5,\n6,held\n"], "--code held=right", "'held'", [(2, 1), (2, 0)]),
    (["Min load,Max load\n1,5\n2,7\n"], "--strength 2", "lower ends", [(2, 2), (2, 0)]),
    (["Breaking load\n1 250\n1 300\n"], "", "one number", [(2, 0), None]),
    (["1 50 7 900\n2 51 8 950\n3 57 6 920\n"], "", "one list", [(3, 0), (12, 0)]),
    (["2019\n512\n498\n530\n476\n"], "", "row 1: '2019' is far", [(4, 0)]),
    (["2019\n51.2 498.1 730.4\n47.6 312.5\n"], "", "may be a heading", [(5, 0)]),
    ([FOUR.replace("strength,stress", "10,20")], "--strength 1 --stress 2", "heading", [(4, 0)]),
    ([",0\n0,51.2\n1,4.9\n2,530.5\n3,47.6\n"], "--strength 2", "heading", [(4, 0)]),
]


def check_remedies(files, flags, message, results):
    remedies = _FLAG.findall(message)
    assert len(remedies) == len(results), message
    for remedy, result in zip(remedies, results, strict=True):
        if result is None:  # it settles this doubt, and leaves the choice of a column
            remedy, result = f"{remedy} --value 2", results[0]
        found, warnings = with_flags(files, f"{flags} {remedy}")
        assert (summary(found.strength), warnings) == (result, []), remedy


@pytest.mark.parametrize(("contents", "flags", "says", "results"), STOPS)
def test_what_stops_the_reading(contents, flags, says, results, tmp_path):
    files = saved(tmp_path, *contents)
    with pytest.raises(jssr.InputError, match=says) as error:
        with_flags(files, flags)
    check_remedies(files, flags, str(error.value), results)


@pytest.mark.parametrize(("contents", "flags", "says", "results"), WARNINGS)
def test_what_may_be_innocent_is_read_with_a_warning(contents, flags, says, results, tmp_path):
    files = saved(tmp_path, *contents)
    found, (warning,) = with_flags(files, flags)
    assert says in warning
    assert found.notes[-1] == f"warning: {warning}"
    record = {"notes": found.notes, "warnings": []}
    assert json.loads(as_json(record, found._warnings))["warnings"] == [warning]
    check_remedies(files, flags, warning, results)


@pytest.mark.parametrize(
    "content",
    [
        table("Entry", 1, 2, 3, 4, 5, 6),
        table("Lower limit", *[450] * 6),
        table("Elongation", 21.5, 19.8, 22.4, 18.9, 20, 21),
        table("Batch", *"AABBCC"),
        table("Number of cycles", 900, 800, 700, 650, 300, 200),
    ],
)
def test_an_innocent_column_is_only_noted(content, tmp_path):
    found, warnings = with_flags(saved(tmp_path, content))
    assert (found.strength.tolist(), warnings) == (STRENGTHS, [])
    assert found.notes[-1].startswith("not read: column")


@pytest.mark.parametrize(
    "content",
    ["3\n41\n190\n520\n2300\n", "2019\n1850\n2230\n1975\n2102\n", "x\n1\n51\n52\n53\n55\n"],
)
def test_a_first_value_that_suits_the_rest_or_has_a_header_gets_no_warning(content, tmp_path):
    found, warnings = with_flags(saved(tmp_path, content))
    assert (len(found.strength), warnings) == (5, [])
