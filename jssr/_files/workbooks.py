"""The sheets of a workbook.

openpyxl reads xlsx, since it shows formulas and error cells. calamine, which shows neither, reads
the formats that openpyxl cannot: xls, xlsb and ods.
"""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import iterparse

from jssr._errors import InputError, suggest
from jssr._files.decoding import MOST_BYTES, too_large
from jssr._files.grids import CellGrid, content_of, tidied
from jssr._files.numbers import Content

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
#: Bounds the memory that a sheet takes, since a small compressed file can hold a huge one.
_MOST_CELLS = 20_000_000
#: As many rows as an Excel sheet can have.
_MOST_ROWS = 2**20
_HIDDEN_ROW = re.compile(rb"<(?:\w+:)?row(?=[^>]*\shidden=.(?:1|true))[^>]*\sr=.(\d+)")
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def _check_size(rows: int, cells: int) -> None:
    if cells > _MOST_CELLS or rows > _MOST_ROWS:
        raise InputError(
            f"a sheet has more than the limit of {_MOST_CELLS:,} cells or {_MOST_ROWS:,} rows."
        )


def _grid(
    title: str, rows: Iterable[list[Content]], hidden: Sequence[int], note: str = ""
) -> CellGrid:
    kept = list(tidied(enumerate(rows, 1)))
    return CellGrid(kept.__iter__, f"sheet {title!r}{note}", sheet=title, hidden=hidden)


def _chosen(titles: Iterable[str], chosen: Sequence[str]) -> list[str]:
    """The titles that were asked for, in any letter case, or else all of them."""
    by_folded_title = {title.casefold(): title for title in titles}
    for title in chosen:
        if title.casefold() not in by_folded_title:
            raise InputError(
                f"there is no sheet {title!r}. {suggest(title, by_folded_title.values())}"
            )
    return [by_folded_title[title.casefold()] for title in chosen] or list(by_folded_title.values())


def _summarises(formula: object, column: int) -> bool:
    """Whether a formula applies a function to a range of its own column, counted from 1."""
    if not (isinstance(formula, str) and formula.startswith("=")):
        return False
    from openpyxl.utils import get_column_letter

    cell_pattern = rf"\$?{get_column_letter(column)}\$?\d+"
    return re.match(rf"=[\w.]+\({cell_pattern}:{cell_pattern}\)$", formula) is not None


def _content(saved_value: Any, formula: Any, column: int) -> Content:
    """A cell's saved value; or, for a formula that is no measurement, text that will be refused."""
    if _summarises(formula, column):
        return f"{formula} (a summary of other rows)"
    if saved_value is None and formula is not None:  # must not pass for an empty cell
        return f"{formula} (a formula with no saved value)"
    return content_of(saved_value)


def _xlsx_rows(values: Any, formulas: Any) -> Iterator[list[Content]]:
    cells = 0
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs record a wrong size, which would cut rows off
    for number, pair in enumerate(zip(values.values, formulas.values, strict=True), 1):
        cells += len(pair[0])
        _check_size(number, cells)
        yield list(map(_content, *pair, itertools.count(1)))


def _xlsx(content: bytes, chosen: Sequence[str]) -> Iterator[CellGrid]:
    import openpyxl

    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only)
        for only in (True, False)
    )
    for title in _chosen((sheet.title for sheet in values.worksheets), chosen):
        with values[title]._get_source() as xml:  # a streamed sheet does not say what is hidden
            hidden = list(map(int, _HIDDEN_ROW.findall(xml.read())))
        yield _grid(title, _xlsx_rows(values[title], formulas[title]), hidden)


def _ods_hidden_rows(archive: zipfile.ZipFile) -> dict[str, list[int]]:
    """The hidden rows of each sheet of an ods file.

    It also checks the sizes, since a few bytes can repeat a cell without end.
    """
    by_sheet: dict[str, list[int]] = {}
    hidden, row, width = list[int](), 0, 0
    with archive.open("content.xml") as xml:
        for _, node in iterparse(xml):
            if node.tag == f"{_ODS}table-row":
                first, row = row + 1, row + int(node.get(f"{_ODS}number-rows-repeated", 1))
                repeats = (int(cell.get(f"{_ODS}number-columns-repeated", 1)) for cell in node)
                ends = zip(itertools.accumulate(repeats), node, strict=True)
                filled = [end for end, c in ends if len(c) or any("value" in k for k in c.attrib)]
                if filled:
                    width = max(width, filled[-1])
                    _check_size(row, row * width)
                    if node.get(f"{_ODS}visibility", "visible") != "visible":
                        hidden += range(first, row + 1)
                node.clear()
            elif node.tag == f"{_ODS}table":
                by_sheet[node.get(f"{_ODS}name", "")], hidden, row, width = hidden, [], 0, 0
    return by_sheet


def _calamine_sheets(
    content: bytes, chosen: Sequence[str], hidden: dict[str, list[int]]
) -> Iterator[CellGrid]:
    """The sheets of an xls, xlsb or ods workbook, read by calamine."""
    from python_calamine import CalamineWorkbook

    unchecked = "formulas" if hidden else "formulas, error cells and hidden rows"
    with CalamineWorkbook.from_filelike(io.BytesIO(content)) as book:
        for title in _chosen(book.sheet_names, chosen):
            sheet = book.get_sheet_by_name(title)
            last_row, last_column = sheet.end or (0, 0)
            _check_size(last_row + 1, (last_row + 1) * (last_column + 1))
            rows = (list(map(content_of, row)) for row in sheet.to_python(skip_empty_area=False))
            yield _grid(title, rows, hidden.get(title, ()), f", not checked for {unchecked}")


def sheets(content: bytes, name: str, chosen: Sequence[str]) -> list[CellGrid]:
    """Every sheet of a workbook, or the chosen ones."""
    try:
        if content.startswith(_OLD_EXCEL):
            return list(_calamine_sheets(content, chosen, {}))
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MOST_BYTES:
                raise too_large(f"Unpacked, {name}")
            if "content.xml" in archive.namelist():
                return list(_calamine_sheets(content, chosen, _ods_hidden_rows(archive)))
            if "xl/workbook.bin" in archive.namelist():
                return list(_calamine_sheets(content, chosen, {}))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            return list(_xlsx(content, chosen))
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise InputError(
            f"{name} is not a readable xlsx, xls or ods workbook ({error}). It may be damaged or "
            "encrypted. Save it as xlsx or CSV."
        ) from None
