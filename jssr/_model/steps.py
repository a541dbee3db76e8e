"""The steps and corners of the function whose expectation is taken.

As for a family's formula, they are the zeros of *switches*, such as ``x - a`` for ``x > a``. But
this function may read traced numbers and call any distribution, so its program is walked rather
than read into the algebra, and its switches are scanned where the distribution has its mass.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal, jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr
from jax.lax import stop_gradient

from jssr._families import derived
from jssr._families.formulas.breaks import MOST_BREAKS, with_derivatives
from jssr._numerics.algebra.reading import (
    STEPS,
    SWITCH_SCOPE,
    callers,
    is_by_user,
    library_function,
    switch_function,
)
from jssr._numerics.roots import bisect
from jssr._runtime.arrays import Array, DeviceArray
from jssr._runtime.user_code.programs import SCALAR, one_equation

#: JAX's smooth functions that choose among several forms, and so hold comparisons.
_SMOOTH = {"jax_logaddexp", "jax__logaddexp", "jax_softplus", "jax_log1mexp", "jax_log_ndtr"}
#: The calls whose body is walked, and the setting that holds it.
_BODIES = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}
_CORNERS = {"abs", "max", "min", "clamp"}
_COMPARISONS = {"lt", "le", "gt", "ge"}
#: Operations that can give a step for which there is no switch.
_UNREAD = {"rem", "argmax", "argmin", "eq"}
#: Each entry of a switch has room for two zeros, as ``abs(x - a) - b`` needs. These are shared.
_SPARE_ZEROS = 30
#: Halvings that narrow a cell of the scan to the last bit.
_HALVINGS = 60
#: At a zero, a switch is below this share of its size in the cell. Otherwise it jumps over zero.
_RESIDUAL = 1e-6
#: In a panel narrower than this, relatively, rounding could put a node on the wrong side of a step.
_COINCIDENT = 1e-12
#: Steps whose velocities agree to this, the accuracy of an expectation, move as one.
_SAME_VELOCITY = 1e-6


def _may_step(equation: Any) -> bool:
    """Whether the user's code has an operation in it that can give a step."""
    is_read = (bool(callers(equation)) and is_by_user(equation)) or _is_distributions(
        equation, ("logpdf",)
    )
    if (called := library_function(equation) or "").startswith("jax_"):
        return is_read and called not in _SMOOTH
    is_step = equation.primitive.name in _COMPARISONS | STEPS | _UNREAD
    inner = (inner for body in jaxprs_in_params(equation.params) for inner in body.eqns)
    return (is_step and is_read) or any(map(_may_step, inner))


class _Walk:
    """Runs a program, and collects the switches of the operations that depend on its argument."""

    def __init__(self) -> None:
        self.switches: list[DeviceArray] = []
        self.is_corner: list[bool] = []
        self.is_distributions: list[bool] = []
        self.has_unread_steps = False

    def run(
        self,
        program: Any,
        arguments: Sequence[Array],
        vary: Sequence[bool],
        is_users: bool | None = None,
    ) -> tuple[list[Array], list[bool]]:
        """The results, and which of them ``vary`` with the argument other than in steps.

        JAX traces its own functions once, so inside one ``is_users`` says who called it.
        """
        jaxpr = program.jaxpr
        variables = [*jaxpr.constvars, *jaxpr.invars]
        values = dict(zip(variables, [*program.consts, *arguments], strict=True))
        varying = {variable for variable, flag in zip(jaxpr.invars, vary, strict=True) if flag}

        def read(atoms: Sequence[Any]) -> tuple[list[Array], list[bool]]:
            return (
                [atom.val if isinstance(atom, Literal) else values[atom] for atom in atoms],
                [not isinstance(atom, Literal) and atom in varying for atom in atoms],
            )

        for equation in jaxpr.eqns:
            inputs, inputs_vary = read(equation.invars)
            results, results_vary = self._equation(jaxpr, equation, inputs, inputs_vary, is_users)
            values.update(zip(equation.outvars, results, strict=True))
            varying.update(
                v for v, flag in zip(equation.outvars, results_vary, strict=True) if flag
            )
        return read(jaxpr.outvars)

    def _equation(
        self, jaxpr: Any, equation: Any, inputs: list[Array], vary: list[bool], users: bool | None
    ) -> tuple[list[Array], list[bool]]:
        name, called = equation.primitive.name, library_function(equation) or ""
        is_jaxs = called.startswith("jax_")
        if any(vary) and called not in _SMOOTH:
            if users is None:
                users = is_by_user(equation) or _is_distributions(equation)
            if (switch := switch_function(equation)) is not None:
                if users:
                    self._add(equation, switch(*inputs)[0])
            elif name in _BODIES and called != "jssr_integrate" and (users or not is_jaxs):
                caller = users if is_jaxs else None
                return self.run(equation.params[_BODIES[name]], inputs, vary, caller)
            else:
                self.has_unread_steps |= _may_step(equation)
        is_smooth = any(vary) and name not in STEPS
        are_real = (jnp.issubdtype(v.aval.dtype, np.inexact) for v in equation.outvars)
        return one_equation(jaxpr, equation)(*inputs), [is_smooth and real for real in are_real]

    def _add(self, equation: Any, switch: Array) -> None:
        name = equation.primitive.name
        # A comparison then has one outcome where its switch is positive, and one elsewhere.
        switch = jnp.ravel(jnp.asarray(-switch if name in ("lt", "ge") else switch, float))
        self.switches.append(switch)
        self.is_corner += [name in _CORNERS] * switch.size
        self.is_distributions += [_is_distributions(equation)] * switch.size


def _is_distributions(equation: Any, methods: Sequence[str] = ("tails", "logpdf")) -> bool:
    """Whether it is a switch of a family's formula, or tests a support's end that may move.

    At such an end ``logpdf`` may have a step, and ``tails`` a corner.
    """
    if SWITCH_SCOPE in str(equation.source_info.name_stack):
        return True
    if equation.primitive.name not in _COMPARISONS:
        return False
    is_at_end = any(
        frame.file_name == derived.__file__ and frame.function_name in methods
        for frame in callers(equation)[:1]
    )
    return is_at_end and not isinstance(equation.invars[1], Literal)


def are_coincident(point: Callable[[Array], Array], a: Array, b: Array) -> DeviceArray:
    """Whether coordinates ``a[i]`` and ``b[j]``, or their points, differ only by rounding."""
    a, b, x, y = a[:, None], b[None], point(a)[:, None], point(b)[None]
    is_near = jnp.abs(a - b) <= _COINCIDENT * (1 + jnp.abs(a))
    return is_near | (jnp.abs(x - y) <= _COINCIDENT * jnp.abs(x))


class Breaks(NamedTuple):
    """Break points of a function. A slot that is not used holds the first point of the scan."""

    t: DeviceArray
    #: The same points in the function's argument, with their derivatives.
    x: DeviceArray
    #: Whether those derivatives hold: not in an unused slot, nor for a corner that is at a step.
    moves: DeviceArray
    #: The probability of the cells of the scan that hold a break for which there was no slot.
    omitted: DeviceArray
    #: Whether two steps at one point move differently, so that neither's share is known.
    is_ambiguous: DeviceArray


class Switches:
    """The switches of a function of one number, which is given as a closed jaxpr."""

    def __init__(self, function: Any) -> None:
        walk = _Walk()

        def switches(consts: Sequence[Array], x: DeviceArray) -> DeviceArray:
            walk.run(function.replace(consts=consts), [x], [True])
            return jnp.concatenate([jnp.zeros(0), *walk.switches])

        traced = jax.make_jaxpr(switches)(function.consts, SCALAR)
        jaxpr = dce_jaxpr(traced.jaxpr, [True], instantiate=True)[0]
        self._program, self._consts = traced.replace(jaxpr=jaxpr), function.consts
        self._is_corner = np.array(walk.is_corner, bool)
        self._is_distributions = np.array(walk.is_distributions, bool)
        #: How many numbers the switches hold.
        self.size = len(walk.is_corner)
        #: Whether the function may have a step, with or without a switch.
        self.may_step = bool(self.size) or walk.has_unread_steps

    def _values(self, consts: Sequence[Array], x: Array) -> DeviceArray:
        return jax.core.eval_jaxpr(self._program.jaxpr, self._program.consts, *consts, x)[0]

    def _entries(self, entries: Array, consts: Sequence[Array], x: Array) -> DeviceArray:
        """Entry ``entries[n]`` of the switches at ``x[n]``."""
        return jax.vmap(lambda entry, x: self._values(consts, x)[entry])(entries, x)

    def _velocities(self, entries: Array, x: Array) -> DeviceArray:
        """How fast zeros at ``x`` move as the function's constants change in some one direction."""
        consts, rng = stop_gradient(list(self._consts)), np.random.default_rng(0)

        def shifted(by: Array, x: Array) -> Array:
            moved = [
                c + (by * rng.uniform(1, 2, np.shape(c))).astype(c.dtype)
                if jnp.issubdtype(c.dtype, jnp.floating)
                else c
                for c in consts
            ]
            return self._entries(entries, moved, x)

        slope = jax.jvp(partial(self._entries, entries, consts), (x,), (jnp.ones_like(x),))[1]
        velocities: DeviceArray = -jax.jvp(lambda by: shifted(by, x), (0.0,), (1.0,))[1] / slope
        return velocities

    def breaks(
        self, point: Callable[[Array], Array], grid: DeviceArray, mass: DeviceArray
    ) -> Breaks:
        """The zeros among ``point(grid)``, whose cells have the probabilities ``mass``.

        A cell is cut where a switch turns, so that a window much narrower than it is found.
        """
        consts, cells = stop_gradient(self._consts), len(mass)
        slots = min(2 * self.size + _SPARE_ZEROS, MOST_BREAKS)

        def with_slope(function: Callable[[Array], Array], t: Array) -> tuple[Array, Array]:
            return jax.jvp(lambda t: function(point(t)), (t,), (jnp.ones_like(t),))

        def likeliest(is_wanted: Array) -> tuple[Array, Array, Array]:
            """Flat indices into an array whose last axis is the cells; which count; the rest."""
            masses = jnp.where(is_wanted, jnp.broadcast_to(mass, is_wanted.shape), -1.0).ravel()
            chosen, index = jax.lax.top_k(masses, slots)
            return index, chosen >= 0, jnp.maximum(masses.at[index].set(0.0), 0.0).sum()

        values, slopes = (a.T for a in with_slope(jax.vmap(partial(self._values, consts)), grid))
        rises = slopes > 0
        index, turns, _ = likeliest(rises[:, :-1] != rises[:, 1:])
        entry, cell = jnp.divmod(index, cells)
        at = partial(self._entries, entry, consts)
        turn = bisect(
            lambda t: (with_slope(at, t)[1] > 0) != rises[entry, cell],
            grid[cell],
            grid[cell + 1],
            _HALVINGS,
        )

        def cut(edges: Array, at_turn: Array) -> Array:
            """By end, turn and end; entry; and cell. With no turn, the second part is empty."""
            left, right = edges[:, :-1], edges[:, 1:]
            middle = right.at[entry, cell].set(jnp.where(turns, at_turn, right[entry, cell]))
            return jnp.stack([left, middle, right])

        t = cut(jnp.broadcast_to(grid, values.shape), turn)
        values = cut(values, at(point(turn)))
        is_positive = values > 0
        index, is_used, omitted = likeliest(is_positive[:-1] != is_positive[1:])
        part, entry, cell = jnp.unravel_index(index, (2, self.size, cells))
        # The search ends on the positive side, where max(x - a, 0) too has a slope.
        is_falling = is_positive[part, entry, cell].astype(part.dtype)
        before, past = ((end, entry, cell) for end in (part + is_falling, part + 1 - is_falling))
        at = partial(self._entries, entry, consts)
        zeros = bisect(lambda t: at(point(t)) > 0, t[before], t[past], _HALVINGS)
        x = point(zeros)
        is_zero = is_used & (at(x) <= _RESIDUAL * (values[past] - values[before]))
        is_corner = jnp.asarray(self._is_corner)[entry]
        coincide = are_coincident(point, zeros, zeros) & is_used[None]
        velocity = self._velocities(entry, x)
        is_zero &= jnp.isfinite(velocity)
        # A distribution's method may repeat a switch with its derivatives stopped.
        is_repeat = jnp.asarray(self._is_distributions)[entry] & (velocity == 0)
        is_zero &= ~(is_repeat & (coincide & (is_zero & (velocity != 0))[None]).any(1))
        # Of breaks that coincide, only a step's movement changes the first derivative.
        at_step = coincide & (is_zero & ~is_corner)[None]
        moves = is_zero & ~(is_corner & at_step.any(1))
        differ = ~jnp.isclose(velocity[:, None], velocity[None], _SAME_VELOCITY, 0.0)
        is_ambiguous = (moves[:, None] & at_step & differ).any()
        x = with_derivatives(
            partial(self._entries, entry), self._consts, jnp.where(moves, x, jnp.nan)
        )
        moves &= jnp.isfinite(x)
        zeros = jnp.where(is_used, zeros[jnp.argmax(coincide, 1)], grid[0])
        return Breaks(zeros, x, moves, omitted, is_ambiguous)
