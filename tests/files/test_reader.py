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
            ["strength,stress\n1,2\nNA,3\n"],
            "row 3, column 'strength': 'NA' is not a number.*--missing",
            {"missing": "NA"},
            [1],
        ),
        (
            ["strength,stress\n1,2\n>5,3\n"],
            "'>5' is not a number.*--skip-row 3",
            {"skip_rows": 3},
            [1],
        ),
        (
            ["id,strength,stress\n1,1,2\nMean,1,2\n"],
            "row 3, column 'id': 'Mean' marks a summary.*--skip-row 3",
            {"skip_rows": 3},
            [1],
        ),
        (
            ["strength,stress,status\n1,2,0\n"],
            "'status' seems to qualify.*--ignore 3",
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
            {"strength": "Strength (GPa)", "stress": "Stress (MPa)"},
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
            ["g,value,count\n-,kN,-\nstrength,1,2\nstress,1,1\n"],
            "row 2.*--skip-row 2",
            {"skip_rows": 2},
            [1, 1],
        ),
        (
            [">500\n3\n", ">500\n1\n"],
            "'>500' may be a header or a mistyped value",
            {"value": ">500"},
            [3],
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
        ("strength,stress,strength_censored\n1,1,F\n", "'F' does not say"),
        (
            workbook(a=[["strength", "stress"], ["=1+1", 2]]),
            "row 2, column 'strength': '=1.1 .a formula with no saved value",
        ),
        (
            workbook(a=[["strength", "stress"], [datetime.date(2020, 3, 1), 2]]),
            "'2020-03-01.*is not a number",
        ),
        (workbook(a=[])[:200], "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0....", "old or encrypted Excel"),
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
