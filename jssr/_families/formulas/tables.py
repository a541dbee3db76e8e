"""Give a family that is known by its density or its hazard its table, once for many uses.

A distribution with no table works one out at each use, which is right but slow to compile. The
table is a part of its pytree, and is dropped when a parameter is changed.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from jssr._families.formulas.tabulation import PanelTable
from jssr._families.parametric import Parametric
from jssr._runtime.arrays import Array, is_traced, take
from jssr._runtime.batching import Take, map_rows
from jssr._runtime.user_code.authorship import is_users

T = TypeVar("T")
#: Roughly how many values are worked on at a time in making a table.
_WIDTH = 512


def _is_users_family(node: object) -> bool:
    return isinstance(node, Parametric) and is_users(node)


def _with_tables(tree: T, table_of: Callable[[Any], PanelTable]) -> T:
    def attach(node: Any) -> Any:
        if not _is_users_family(node) or not node._is_tabulated or "_table" in vars(node):
            return node
        copy = node._with({})
        vars(copy)["_table"] = table_of(node)
        return copy

    return jax.tree.map(attach, tree, is_leaf=_is_users_family)


def table_kernel(_: None, dist: Any, _row: Array) -> PanelTable:
    return dist._form.table(dist)


def tabulated(tree: T) -> T:
    """Distributions with scalar parameters in a kernel, each with its table."""
    return _with_tables(tree, lambda dist: dist._form.table(dist))


def tabulated_rows(tree: T, count: int) -> T:
    """Distributions with a column for each parameter, each with a table for every row."""
    rows = np.arange(count)
    return _with_tables(
        tree, lambda dist: map_rows(table_kernel, (), None, Take(dist, rows), rows, width=_WIDTH)
    )


def tabulated_if_scalar(dist: Any) -> Any:
    """A distribution as a public method is given it. Concrete parameters share one kernel."""
    if not dist._is_tabulated or dist._shape:
        return dist
    if is_traced(dist):
        return tabulated(dist)
    return take(tabulated_rows(jax.tree.map(lambda p: np.array([p], float), dist), 1), 0)
