"""The unit of the values, from headers, cells, or a row or a column of units."""

from collections.abc import Sequence

from jssr._errors import InputError
from jssr._files.columns import MEASURED, Selection
from jssr._files.numbers import entry, is_number
from jssr._files.tables import DataTable

#: The unit of a bare number among cells that have one.
_UNSTATED = "none"
#: A column headed "unit" with more distinct entries than this names specimens, and not units of
#: measurement.
_MOST_UNITS = 20


def _in_a_column_of_units(table: DataTable, selection: Selection) -> set[str]:
    units: set[str] = set()
    side = selection.side
    for name in (f"{side} unit", f"{side} units", "unit", "units"):
        for place in table.named(name):
            column = table.columns[place].where(selection.read)
            few = len(column.words(_MOST_UNITS)) <= min(len(column) / 2, _MOST_UNITS)
            stated = {str(cell.content) for cell in column.forms()} if few else set()
            if not any(map(is_number, stated)):  # and not the names of the units on test
                units |= stated
    return units


def units_of(table: DataTable, selection: Selection) -> set[str]:
    """Every unit that is stated for a sample."""
    places = (n for role, n in selection.places.items() if role in ("value", *MEASURED))
    stated = {*map(table.unit, places), *_in_a_column_of_units(table, selection)} - {""}
    in_cells = {
        entry(cell.content).unit for column in selection.measured for cell in column.forms()
    }
    partly = len(in_cells) > 1 and "" in in_cells and not stated
    return (stated | in_cells | ({_UNSTATED} if partly else set())) - {""}


def one_unit(of_samples: Sequence[set[str]], same_units: bool) -> str | None:
    """The unit that all the samples share, if any is stated."""
    units = set().union(*of_samples)
    if len(units) > 1 and not same_units:
        raise InputError(
            f"the values seem to be in different units, {' and '.join(sorted(units))}. Convert "
            "them to one; or, if they already are, say so with --same-units."
        )
    units -= {_UNSTATED}
    return units.pop() if len(units) == 1 else None
