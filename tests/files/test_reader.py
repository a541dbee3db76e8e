"""The jute data, saved in every way, give the clean result or a message that names the cause."""

import datetime
import io
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import jssr
from jssr._files import decoding
from tests.cases import JUTE

CLEAN = Path(jssr.datasets.path("jute")).read_text()
PAIRS = list(zip(JUTE.strength.tolist(), JUTE.stress.tolist(), strict=True))
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
LONG = "id,Side,force\n" + "".join(
    f"{n},Strength,{x}\n{n},stress ,{y}\n" for n, (x, y) in enumerate(PAIRS)
)
NUMBERED = "id,strength,stress\n1,1,1\n2,2,1\n3,3,1\n4,5,2\n"


def read(*contents, **options):
    return jssr.read(
        *(io.BytesIO(c if isinstance(c, bytes) else c.encode()) for c in contents), **options
    )


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def assert_jute(found, unit=1):
    np.testing.assert_allclose(
        [found.strength, found.stress], [JUTE.strength * unit, JUTE.stress * unit], rtol=1e-14
    )
    assert "strength: 30 values" in found.notes[1]


FORMS = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "cp1252": ("Zugprüfung µm\n" + CLEAN).encode("cp1252"),
    "shift-jis": ("引張試験、強さ\n" + CLEAN).encode("shift-jis"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": GERMAN,
    "separator line": "sep=;\n" + GERMAN,
    "titles and empty rows": "Jute, strength and stress\n2009\n,\n\n"
    + CLEAN.replace("\n", "\n\n,\n"),
    "headers": CLEAN.replace("strength,stress", " STRENGTH (MPa) , Stress (MPa)"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "index column": ",stress,strength\n"
    + "".join(f"{n},{y},{x}\n" for n, (x, y) in enumerate(PAIRS)),
    "long": LONG,
    "units in the names": CLEAN.replace("strength,stress", "strength_MPa,Stress / MPa"),
    "a bare row of units": CLEAN.replace("stress\n", "stress\nN/mm2,N/mm2\n"),
    "a block beside the table": workbook(
        data=[["strength", "stress"], [*PAIRS[0], None, "Mean", 365.7], *PAIRS[1:]]
    ),
    "full-width forms": CLEAN.replace("strength", "strength(N)").translate(
        {code: code + 0xFEE0 for code in b"().0123456789"}
    ),
    "spaces and units": CLEAN.replace("strength,stress", "Strength (N) Stress (N)").replace(
        ",", " "
    ),
    "a dash among the units": LONG.replace("force\n", "force\n-,-,kN\n"),
    "a heading over the header": "Data,Data,Data\n" + LONG,
    "fenced": f"```csv\n{CLEAN}```\n",
    "a row of units": CLEAN.replace("stress\n", "stress\n(MPa),(MPa)\n"),
    "one empty row": "id,strength,stress\n"
    + "".join(f"{'' if n < 29 else chr(10)}J{n},{x},{y}\n" for n, (x, y) in enumerate(PAIRS)),
    "a sheet for each side": workbook(
        Stress=[["load"], *JUTE.stress[:, None].tolist()], Strength=JUTE.strength[:, None].tolist()
    ),
    "xlsx": workbook(data=[["Jute"], [], ["Strength", "Stress"], *PAIRS], notes=[["none"]]),
    "xlsx of text": workbook(data=[line.split(";") for line in GERMAN.splitlines()]),
}


@pytest.mark.parametrize("form", FORMS)
def test_one_file(form):
    assert_jute(read(FORMS[form]))


@pytest.mark.parametrize(
    ("delimiter", "thousands", "mark"),
    [(",", ",", "."), (";", ".", ","), (";", "\u00a0", ","), ("\t", "'", ".")],
)
def test_thousands_separators(delimiter, thousands, mark):
    rows = [
        [f'"{100 * v:,.2f}"'.translate({44: thousands, 46: mark}) for v in pair] for pair in PAIRS
    ]
    assert_jute(read("\n".join(map(delimiter.join, [["strength", "stress"], *rows]))), 100)


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (lambda x: "\n".join(map(str, x)), {}),
        (lambda x: " ".join(map(str, x)), {}),
        (lambda x: ",".join(map(str, x)), {}),
        (lambda x: str(x), {}),
        (lambda x: "\n".join(", ".join(map(str, x[n : n + 7])) + "," for n in range(0, 30, 7)), {}),
        (lambda x: "Test 4\nBreaking load\n" + "\n".join(map(str, x)), {}),
        (lambda x: "Last\n" + "\n".join(map(str, x)).replace(".", ","), {}),
        (lambda x: "\n".join(map(str, x)).replace(".", ","), {"decimal": "comma"}),
        (lambda x: "".join(f"{n}\t{v}\n" for n, v in enumerate(x)), {"value": "2"}),
        (lambda x: workbook(data=[[v] for v in x]), {}),
        (lambda x: "Stress (MPa)\n" + "\n".join(map(str, x)), {}),
        (lambda x: "Peak stress, in MPa\n" + "\n".join(map(str, x)), {"delimiter": "none"}),
        (lambda x: "Breaking strength\n" + "\n".join(map(str, x)), {}),
    ],
)
def test_a_file_for_each_side(write, options):
    assert_jute(read(write(JUTE.strength.tolist()), write(JUTE.stress.tolist()), **options))


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert_jute(jssr.read("-"))


def test_columns_of_unequal_length():
    found = jssr.read(jssr.datasets.path("carbon_fibre"))
    assert (len(found.strength), len(found.stress), found.strength[0], found.stress[-1]) == (
        64,
        70,
        1.901,
        3.585,
    )


def test_censoring_counts_ranks_and_removals():
    wide = read(
        "strength,strength_censored,Strength "
        "Count,stress,stress-removed\n5,0,2,3,1\n9,yes,3,1,0\n1,left,1,,\n"
    )
    assert wide.strength.values.tolist() == [5, 5, 9, 9, 9, 1]
    assert (wide.strength.right.sum(), wide.strength.left.tolist()[-1]) == (3, True)
    assert (wide.stress.values.tolist(), wide.stress.removed.tolist()) == ([1, 3], [0, 1])
    assert "6 values, 4 of them censored" in wide.notes[1]
    long = read(
        "g,value,rank,set size\na,5,1,2\na,7,2,2\nb,3,1,1\nc,0,1,1\n",
        group="g",
        strength="a",
        stress="b",
    )
    assert (long.strength.ranks.tolist(), long.strength.set_size.tolist()) == ([1, 2], [2, 2])
    assert "1 rows of other groups" in long.notes[-1]
    events = read("t,status\n4,1\n6,0\n", "t,status\n1,1\n2,1\n", columns={"failed": "status"})
    assert (events.strength.right.tolist(), events.stress.tolist()) == ([False, True], [1, 2])


@pytest.mark.parametrize(
    ("contents", "message", "settled_by", "strength"),
    [
        (
            ['strength,stress\n"1,234",5\n'],
            "row 2, column 'strength': '1,234' may have.*--decimal",
            {"decimal": "point"},
            [1234],
        ),
        (
            ["strength;stress\n1,234;5\n"],
            "row 2, column 'strength'.*--decimal",
            {"decimal": ","},
            [1.234],
        ),
        (
            ["strength;stress\n1.234;5\n"],
            "'1.234' may have.*--decimal",
            {"decimal": "comma"},
            [1234],
        ),
        (
            ["strength,stress\n1,2\nlost,3\n"],
            "row 3, column 'strength': 'lost' is not a number.*--missing",
            {"missing": "lost"},
            [1],
        ),
        (
            ["strength,stress\n1,2\n~5,3\n"],
            "'~5' is not a number.*--skip-rows 3",
            {"skip_rows": 3},
            [1],
        ),
        (
            ["id,strength,stress\n1,1,2\nMean,1,2\n"],
            "row 3, column 'id': 'Mean' seems to mark a summary.*--skip-rows 3",
            {"skip_rows": 3},
            [1],
        ),
        (
            ["strength,stress,status\n1,2,0\n"],
            "'status' seems to qualify.*--ignore status",
            {"ignore": "3"},
            [1],
        ),
        (
            ["strength,stress,censored\n1,2,0\n"],
            "'censored' seems to qualify",
            {"columns": {"strength_censored": "censored"}},
            [1],
        ),
        (
            ["Strength (GPa),Stress (MPa)\n1,2\n"],
            "different units",
            {"same_units": True},
            [1],
        ),
        (["strength,strength,stress\n1,2,3\n"], "both named", {"strength": "2"}, [2]),
        (
            ["1,2\n3,4\n"],
            "no column 'strength'.*by name or number",
            {"strength": "1", "stress": "2"},
            [1, 3],
        ),
        (["strenght,stress\n1,2\n"], "Did you mean 'strenght'", {"strength": "strenght"}, [1]),
        (
            ["g,value\nstrength,1\nstress,2\nstrenght,3\n"],
            "row 4, column 'g': 'strenght' is neither",
            {"group": "g"},
            [1],
        ),
        (
            ["12,5\n13,7\n", "1\n"],
            "row 1: a comma there may be",
            {"decimal": "comma"},
            [12.5, 13.7],
        ),
        (
            ["g,value,count\n-,tons,-\nstrength,1,2\nstress,1,1\n"],
            "row 2.*--skip-rows 2",
            {"skip_rows": 2},
            [1, 1],
        ),
        (
            ["~500\n3\n", "~500\n1\n"],
            "'~500' may be a header or a mistyped value",
            {"value": "~500"},
            [3],
        ),
        (["Strength (MPa)\n1\n", "Stress (ksi)\n2\n"], "MPa and ksi", {"same_units": True}, [1]),
        (
            ["g,value,unit\n" + "strength,1,N\nstress,2,kN\n" * 2],
            "N and kN.*--same-units",
            {"same_units": True},
            [1, 1],
        ),
        (
            ["Stress (N/mm2)\n1\n", "Strength (N/mm2)\n2\n"],
            "the other way round",
            {"strength": "stress", "stress": "strength"},
            [1],
        ),
        (
            ["Strength, MPa\n1,5\n2,25\n", "Stress, MPa\n1,5\n"],
            "row 2: the commas may be decimal marks",
            {"delimiter": "none"},
            [1.5, 2.25],
        ),
        (
            [NUMBERED + "Spec limit,9,\nMin,1,1\n"],
            "row 6, column 'id': 'Spec limit' seems to mark a summary.*--skip-rows 6,7",
            {"skip_rows": range(6, 8)},
            [1, 2, 3, 5],
        ),
        ([NUMBERED + "\n,9,9\n"], "row 7, column 'id'", {"ignore": "id"}, [1, 2, 3, 5, 9]),
        (
            ["strength,stress\n1,1\n2,1\n3,1\n5,2\n\n2.8,7\n"],
            "row 7, column 'strength': '2.8' stands apart, and is the mean",
            {"skip_rows": 7},
            [1, 2, 3, 5],
        ),
        (
            [workbook(a=[["strength", "stress"], [1, 2], [3, 4], ["=AVERAGE(A2:A3)"]])],
            "row 4.*a summary of other rows",
            {"skip_rows": 4},
            [1, 3],
        ),
        *(
            (
                ["strength,stress,x\n" + f"1,2,{first}\n1,2,{second}\n" * 2],
                "'x' seems to qualify",
                {"ignore": "x"},
                [1] * 4,
            )
            for first, second in [("yes", "no"), (0, 1), ("F", "S"), ("fracture", "held")]
        ),
        (
            [workbook(a=[[1], [2]], b=[[3], [4]])],
            "no column 'strength'.*--sheet twice",
            {"sheet": ["b", "a"]},
            [3, 4],
        ),
        (["strength\n1\n"], "no column 'stress'", {"stress": False}, [1]),
        (["Load\nNaN\n3\n", "1\n"], "row 2, column 'Load': 'NaN'", {"missing": "NaN"}, [3]),
        (["NaN\n3\n", "1\n"], "row 1: 'NaN' may be a header", {"missing": "NaN"}, [3]),
        (["Load\nabout 4\n3\n", "1\n"], "row 2, column 'Load'", {"skip_rows": 2}, [3]),
        (["strength_MPa,Stress in ksi\n1,2\n"], "MPa and ksi", {"same_units": True}, [1]),
        (["id,strength,stress\nMean,2,2\n" + "7,1,2\n" * 7], "'Mean'", {"skip_rows": 2}, [1] * 7),
        (
            ["strength,stress\n1,1\n1,2\n1,3\n1,6\n1,\n1,3\n"],
            "row 7, column 'stress': '3' stands apart",
            {"skip_rows": 7},
            [1] * 5,
        ),
        (["1 250\n", "1\n"], "row 1 may be one number", {"delimiter": "none"}, [1250]),
        (["1.5 0\n2.5 1\n", "1\n"], "one list or the columns", {"value": "1"}, [1.5, 2.5]),
        (
            [workbook(a=[["strength", "stress"], [1, 2]], b=[["strength", "stress"], [3, 4]])],
            "--sheet",
            {"sheet": "B"},
            [3],
        ),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(
    contents, message, settled_by, strength
):
    with pytest.raises(jssr.InputError, match=message):
        read(*contents)
    assert read(*contents, **settled_by).strength.tolist() == strength


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("strength,stress\n", "has no values"),
        ("strength,stress\n1,5,2,5\n", "row 2 has 4 cells"),
        ("strength stress\n1 2\n3\n", "row 3 has 1 of 2 cells"),
        (
            "strength;stress\n1,5;2.5\n",
            "decimal point, but row 2, column 'strength': '1,5' has a decimal comma",
        ),
        ("strength,stress\nnan,1\n", "'nan' is not a number"),
        (
            "strength,stress,strength_count\n1,1,2.5\n",
            "row 2, column 'strength_count'.*whole number",
        ),
        ("strength,stress,strength_censored\n1,1,F\n", "'F' does not say.*--code"),
        ("strength,stress,strength_censored\n>1,1,no\n", "disagrees with the sign"),
        ("strength,stress,strength_removed\n>1,1,0\n", "given as a bound"),
        ("strength,stress,strength_count\n1,1,>2\n", "'>2' is not a number"),
        (
            workbook(a=[["strength", "stress"], ["=1+1", 2]]),
            "row 2, column 'strength': '=1.1 .a formula with no saved value",
        ),
        (
            workbook(a=[["strength", "stress"], [datetime.date(2020, 3, 1), 2]]),
            "'2020-03-01.*is not a number",
        ),
        (workbook(a=[])[:200], "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0....", "damaged or encrypted"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
    ],
)
def test_what_cannot_be_read_says_why(content, message):
    with pytest.raises(jssr.InputError, match=message):
        read(content)


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(decoding.MOST_BYTES + 1)
    with pytest.raises(jssr.InputError, match="larger than the limit of 200 MB"):
        jssr.read(tmp_path / "huge.csv")


def test_a_missing_value_in_a_list_does_not_turn_its_commas_into_dividers():
    content = "1,5\n12,5 NA 13,7\n"
    found = read(content, "1\n", decimal="comma", missing="NA")
    assert found.strength.tolist() == [1.5, 12.5, 13.7]


def test_signs_and_codes_give_censoring():
    signs = read(">7,5\n2,5\n<=1\n", "stress\n1\n", decimal="comma")
    assert signs.strength.values.tolist() == [7.5, 2.5, 1]
    assert np.array([signs.strength.right, signs.strength.left]).tolist() == [[1, 0, 0], [0, 0, 1]]
    assert "3 values, 2 of them censored" in signs.notes[1]
    table = "strength,stress,end\n1,1,{}\n2,1,{}\n"
    columns = {"strength_failed": "end"}
    for cells, codes in [("FS", {}), ("TF", {"T": "failed", "F": "right"})]:
        found = read(table.format(*cells), columns=columns, codes=codes)
        assert found.strength.right.tolist() == [False, True]


def test_a_first_row_with_a_bad_value_does_not_pass_for_a_header():
    with pytest.raises(jssr.InputError, match="row 1: '5' may be a header"):
        read("5,oops\n1,2\n", strength="1", stress="2")


def test_a_skipped_row_of_units_is_still_compared():
    with pytest.raises(jssr.InputError, match="tonnes and tons"):
        read("strength,stress\ntons,tonnes\n1,2\n", skip_rows=2)


def test_files_that_are_swapped_repeated_or_mixed_are_refused(tmp_path):
    strength, stress = tmp_path / "strength.txt", tmp_path / "peak stress.txt"
    strength.write_text("3\n")
    stress.write_text("1\n")
    with pytest.raises(jssr.InputError, match="the other way round"):
        jssr.read(stress, strength)
    assert jssr.read(stress, strength, strength="all", stress="all").strength.tolist() == [1]
    with pytest.raises(jssr.InputError, match="the same values are given for both"):
        jssr.read(strength, strength)
    with pytest.raises(jssr.InputError, match="'Side' has rows of both sides"):
        read(LONG, "1\n")
