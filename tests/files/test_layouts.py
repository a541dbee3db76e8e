"""Tables as engineers, R and Dataplot write them; intervals, entries, pairs, units and memory."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import jssr
from tests.files.reading import INPUTS, STRENGTHS, STRESSES, saved, with_flags


def read(text, **options):
    return jssr.read(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("name", "flags", "strength", "stress", "unit", "note"),
    [
        ("spaces-in-header.tsv", "", STRENGTHS[:4], None, None, "tab-separated"),
        (
            "space-and-comma.csv",
            "--strength 2",
            [1369000, 900000, 500000],
            None,
            "Cycles",
            "comma-",
        ),
        ("preamble.dat", "", [147, 154, 159, 166], None, None, "3 title rows"),
        ("labels-once.csv", "", STRENGTHS, STRESSES, None, "holds until the next"),
        ("labels-merged.xlsx", "", STRENGTHS, STRESSES, None, "holds until the next"),
        ("row-names.txt", "", STRENGTHS, STRESSES, None, "not read: column 1"),
        ("na.csv", "", STRENGTHS, STRESSES[:4], None, "2 cells without a value"),
        ("units-in-cells.csv", "", STRENGTHS, STRESSES, "MPa", "6 values"),
        ("old.xls", "", STRENGTHS, STRESSES, "MPa", "not checked for formulas"),
        ("hidden-row.ods", "--skip-rows 10", STRENGTHS, STRESSES, "MPa", "row 10"),
    ],
)
def test_files_as_they_come(name, flags, strength, stress, unit, note):
    found, warnings = with_flags([INPUTS / name], flags)
    assert found.strength.tolist() == strength
    assert (None if found.stress is None else found.stress.tolist()) == stress
    assert (found.unit, warnings) == (unit, [])
    assert note in "\n".join(found.notes)


def test_one_group_of_a_long_table_is_a_sample_alone(tmp_path):
    found, _ = with_flags(saved(tmp_path, "lot,x\nA,5\nB,6\nA,7\n"), "--group lot --strength A")
    assert (found.strength.tolist(), found.stress) == ([5, 7], None)


@pytest.mark.parametrize("flags", ["--strength stress", "--strength 2"])
def test_a_column_named_stress_may_be_chosen_as_the_strength(flags, tmp_path):
    found, warnings = with_flags(saved(tmp_path, "id,Stress (MPa)\nA,512\nB,498\n"), flags)
    assert (found.strength.tolist(), found.stress, warnings) == ([512, 498], None, [])


def test_longer_headers_name_the_sides():
    found = jssr.read(INPUTS / "longer-headers.tsv")
    assert (found.strength.tolist(), found.stress.tolist()) == (STRENGTHS[:3], STRESSES[:3])
    with pytest.raises(jssr.InputError, match="no column 'strength'"):
        read("Yield strength,Tensile strength,stress\n1,2,3\n")


def test_f_and_c_need_no_flag():
    found = jssr.read(INPUTS / "f-and-c.csv", stress=False).strength
    assert (found.values.tolist(), found.right.tolist()) == (STRENGTHS, [0, 0, 1, 0, 0, 1])


def test_a_study_in_a_code_page_is_not_garbled():
    with pytest.raises(jssr.InputError, match="encoding .* perhaps cp1251"):
        jssr.read_study(INPUTS / "cp1251-study.toml")


# The layouts of NIST's Dataplot and StRD files, with other words and numbers.
PROSE = """This is a data file     TAPE.DAT
Source--"Design allowables for tape, Part 2
        Some handbook, 1996, page 29.
Number of observations            = 3
   1. Response variable = strength (MPa)
   2. Factor 1          = temperature
To read this file--
   SKIP 25
   READ TAPE.DAT Y X
   CONTENT 90
"""
CERTIFIED = """Dataset Name:  Tape
Starting values (lines 41 to 42)
        Start 1     Start 2     Parameter
  b1 =   500         250        2.38E+02
  b2 =     0.01        0.05     5.50E-04
Degrees of Freedom:                12

"""


@pytest.mark.parametrize(
    ("text", "options", "unit"),
    [
        (PROSE + "\n  Y\n------\n512.000\n498.000 \t\n530.000\n", {}, None),
        (PROSE + "FAILURE\n LOAD\n-------\n512\n 498\n530\n-------\n", {}, None),
        (PROSE + "Strength  Batch\n  Y    X\n-----\n 512  -75\n\n 498  75\n 530  200\n", {}, None),
        (
            PROSE + "Load(kN)  Batch\n  Y  X\n-----\n 512  3\n 498  4\n 530  7\n",
            {"value": "Y"},
            "kN",
        ),
        (PROSE + "LOAD AT    LOT\nFAILURE\n-----\n512  3\n498  4\n530  7\n", {"value": "1"}, None),
        (PROSE + "\n   Y\n-----\n512.0 498\n530\n", {}, None),
        (PROSE + "-----\n512\n498\n530\n", {}, None),
        (
            CERTIFIED + "Data:   y     x\n  512E0  7.6E0\n 498E0 1E0\n 530E0 2E0\n",
            {"value": "y"},
            None,
        ),
        (CERTIFIED + "Data: Y\n-------\n  512\n  498\n  530\n", {}, None),
        ("Tensile strength   Bar width\n512  10\n498  11\n530  12\n", {}, None),
        ("# rig 2\n# strength width\n512 10.5\n498 11.5\n530 12.5\n", {}, None),
        ("| id | Load (N) |\n|---|---|\n| 1 | 512 |\n| 2 | 498 |\n| 3 | 530 |\n", {}, "N"),
        ("Speed,5\nTemperature,23\n\nid,force\nA,512\nB,498\nC,530\n", {}, None),
        ("Rig,Two\nOperator,Joe\nid,force\nA,512\nB,498\nC,530\n", {}, None),
        ("On strength and stress\nlot value id\nA 512 1\nB 498 2\nC 530 3\n", {}, None),
        ("Speed,5\n====\nTemperature,23\nid,force\n1,512\n2,498\n3,530\n", {}, None),
        ("value\tx\n1\t512\t0\n2\t498\t1\n3\t530\t0.5\n", {}, None),
        ("B1,512\nB2,498\nB3,530\n", {}, None),
        ("Tensile strength\n512 MPa\n498 MPa\n530 MPa\n", {}, "MPa"),
        ("512 MPa\n498 MPa\n530 MPa\n", {}, "MPa"),
        ("Strength, MPa\n512\n498\n530\n", {}, "MPa"),
    ],
)
def test_one_sample_is_found_by_its_structure(text, options, unit):
    found = read(text, stress=False, **options)
    assert (found.strength.tolist(), found.stress, found.unit) == (STRENGTHS[:3], None, unit)


@pytest.mark.parametrize(
    "text",
    [
        "Batch 1\n-----\n1\n2\n3\n\nBatch 2\n-----\n4\n5\n6\n7\n",
        "id,force\nA,1\nB,2\n\nid,force\nC,3\nD,4\nE,5\n",
        "id,force\nA,broken\nB,2\nC,3\n",
        "id,force\nfirst,broken\nsecond,2\nthird,3\n",
        "id force\nA1 broken\nA2 2.5\nA3 3.5\n",
        "Load\n512\nbroken\n498\n530\n476\n",
    ],
)
def test_rows_of_data_never_pass_for_a_preamble(text):
    with pytest.raises(jssr.InputError, match="is not a number"):
        read(text, stress=False)


def test_an_unnamed_last_column_does_not_pass_for_row_names():
    with pytest.raises(jssr.InputError, match="row 2 has 3 cells"):
        read("id,value\n1,512,7\n2,498,3\n3,530,4\n", stress=False)


@pytest.mark.parametrize("flags", ["", "--column lower=strength_lower --column upper=2"])
def test_intervals(flags):
    found, _ = with_flags([INPUTS / "intervals.csv"], flags)
    assert (found.strength.lower + 10).tolist() == (found.strength.upper - 10).tolist() == STRENGTHS
    assert found.stress.tolist() == STRESSES
    assert found.notes[1].endswith("from column 'strength_lower' to 'strength_upper'")


def test_open_intervals_with_counts(tmp_path):
    files = saved(tmp_path, "a,b,k\n,1,1\n1,2,2\n2,inf,1\n3,3,1\n")
    found = with_flags(files, "--column lower=a --column upper=b --column count=k")[0].strength
    assert found.lower.tolist() == [-np.inf, 1, 1, 2, 3]
    assert found.upper.tolist() == [1, 2, 2, np.inf, 3]


def test_delayed_entry():
    text = "g,value,age,failed,count\nstrength,5,1,1,2\nstrength,7,,0,1\nstress,3,2,1,1\n"
    found = read(text, columns={"entry": "age"})
    assert found.strength.entry.tolist() == [1, 1, -np.inf]
    assert (found.strength.right.tolist(), found.stress.entry.tolist()) == ([0, 0, 1], [2])


def test_a_dataframe():
    frame = pd.DataFrame(
        {
            "Strength (MPa)": [0.1 + 0.2, 1.234, 5],
            "strength_censored": [False, True, False],
            "stress": pd.array([1, 2, None], "Int64"),
        }
    )
    found = jssr.read(frame)
    assert found.strength.values.tolist() == [0.1 + 0.2, 1.234, 5]
    assert (found.strength.right.tolist(), found.stress.tolist()) == ([0, 1, 0], [1, 2])
    assert found.unit == "MPa"
    long = pd.DataFrame({"load": [3.0, 1.0]}, pd.Index(["strength", "stress"], name="side"))
    assert jssr.read(long).stress.tolist() == [1]
    assert jssr.read(pd.Series([3, 4]), pd.Series([1])).strength.tolist() == [3, 4]
    with pytest.raises(jssr.InputError, match="the DataFrame: row 2, column 'stress': 'x'"):
        jssr.read(pd.DataFrame({"strength": [1, 2], "stress": [1, "x"]}))


def test_pairs_never_slip():
    text = "strength,low,high\n5,1,2\n6,,3\n,2,4\n8,3,5\n"
    sides = {"stress": ["low", "high"], "paired": True}
    with pytest.raises(jssr.InputError, match="row 3 has no stress.*--skip-rows 3,4"):
        read(text, **sides)
    found = read(text, **sides, skip_rows=[3, 4])
    assert np.array([found.strength, *found.stress]).tolist() == [[5, 8], [1, 3], [2, 5]]
    for other, says in [
        ("g,value\nstrength,1\nstress,2\n", "a column for each side"),
        ("strength,stress,stress_count\n1,2,2\n", "different counts"),
        ("strength,stress,stress_removed\n1,2,0\n", "does not go with paired"),
    ]:
        with pytest.raises(jssr.InputError, match=says):
            read(other, paired=True)


@pytest.mark.parametrize(("header", "between"), [("strength,stress\n", ",\n"), ("", "  ")])
def test_a_long_file_takes_under_ten_times_its_size(header, between):
    values = np.random.default_rng(0).integers(10_000, 99_999, (30_000, 2)) / 100
    lines = (f"{x}{between[0]}{y}\n" for x, y in values.tolist())
    content = (header + "".join(lines)).encode()
    tracemalloc.start()
    try:
        options = {} if header else {"strength": "all", "stress": False}
        found = jssr.read(io.BytesIO(content), **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(found.strength, values[:, 0] if header else values.ravel())
    assert peak < 10 * len(content)
