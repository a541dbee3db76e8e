"""Check a user's formulas where a fit ends: at its estimates, and at the values in its data."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._estimation.criteria.objective import LIKELIHOOD, Criterion
from jssr._estimation.search.optimum import Optimum
from jssr._estimation.status import Status, succeeded
from jssr._families import derived
from jssr._families.base import Distribution
from jssr._families.formulas.tables import tabulated_rows
from jssr._model.layout import ParameterSpace
from jssr._runtime.arrays import Array, DeviceArray, namespace
from jssr._runtime.batching import Take, map_rows
from jssr._samples.rows import Rows

#: The largest relative error in a tail at the data. It moves the log-likelihood by as much for each
#: value, and the estimates by a like share of their standard errors.
_TAIL_ACCURACY = 1e-5


class _Failure(NamedTuple):
    """The rows in which one member's formulas do not hold at the fit, and the status they get."""

    rows: Array
    status: Status
    label: str
    fitted: Any  # a distribution or a copula, with a column for each parameter
    #: For tails that are inaccurate, the value in each row at which they are worst.
    value: Array = None


def tail_accuracy_kernel(_: None, dist: Distribution, x: DeviceArray) -> tuple[Array, Array]:
    """Whether a tail is inaccurate at any of the values, and the value at which it is worst."""
    log_errors = derived.tail_error(dist, x) - jnp.minimum(*derived.tails(dist, x))
    log_errors = jnp.where(jnp.isnan(log_errors), -jnp.inf, log_errors)
    return log_errors.max() > np.log(_TAIL_ACCURACY), x[jnp.argmax(log_errors)]


def _failures(
    space: ParameterSpace, data: Sequence[Rows], criterion: Criterion, u: Array
) -> Iterator[_Failure]:
    """Check that each user's formula is valid at ``u``, and that the tails used are accurate."""
    xp, count = namespace(u), len(u)
    transform = space.transform(space.limits([rows.terms for rows in data]))
    with np.errstate(all="ignore"):
        members = transform.bind(transform.natural(u.T, xp))
    members = jax.tree.map(lambda leaf: xp.broadcast_to(xp.asarray(leaf, float), count), members)
    members = tabulated_rows(members, count)
    for label, member in zip(space.member_labels, members, strict=True):
        if member._versions():
            yield _Failure(~member._is_sound_in_rows(count), Status.UNDEFINED, label, member)
    for label, dist, rows in zip(space.labels, members, data, strict=False):
        terms = rows.terms
        densities_suffice = criterion == LIKELIHOOD and not space.layout.joint
        if dist._closed_tails or (
            densities_suffice and not terms.has_tails and dist._closed_density
        ):
            continue
        x = terms.x if terms.upper is None else xp.concatenate([terms.x, terms.upper], 1)
        inputs = Take(dist, np.arange(count)), x
        is_inaccurate, worst = map_rows(tail_accuracy_kernel, (), None, *inputs, width=x.shape[1])
        yield _Failure(is_inaccurate, Status.UNCONVERGED, label, dist, worst)


def verified(
    space: ParameterSpace, data: Sequence[Rows], criterion: Criterion, optimum: Optimum
) -> Optimum:
    """The optimum, with a failed status in each row whose formulas do not hold there."""
    if not any(member._versions() for member in space.templates):
        return optimum
    status = optimum.status
    for failure in _failures(space, data, criterion, optimum.u):
        status = namespace(optimum.u).where(
            failure.rows & succeeded(status), failure.status, status
        )
    return optimum._replace(status=status)


def why_not_verified(
    space: ParameterSpace, data: Sequence[Rows], criterion: Criterion, optimum: Optimum
) -> str | None:
    """A sentence about the first row of an optimum that ``verified`` would fail.

    Inaccurate tails are given as the cause even if the search did not settle, as they may be why.
    """
    for rows, _, label, fitted, value in _failures(space, data, criterion, optimum.u):
        if not rows[0] or (value is None and not succeeded(optimum.status[0])):
            continue
        member = jax.tree.map(lambda column: float(column[0]), fitted._with({}))
        if value is None:
            return f"{label}: the best fit lies where the formula does not hold. {member._flaw()}"
        rounded = jax.tree.map(lambda number: float(f"{number:.6g}"), member)
        return (
            f"{label}: the fit ends at {rounded!r}, whose tails cannot be computed accurately at "
            f"x = {value[0]:.6g}. State its cdf or its sf, in logs if it can be."
        )
    return None
