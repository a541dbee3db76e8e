"""Where each free parameter sits in the vector of unconstrained coordinates, ``u``.

A coordinate is the log of a positive parameter, the logit of a bounded one, or else the parameter
itself. A model's *members* are its distributions, or *margins*, followed by the member of each
joint factor, such as a copula. A *template* is a member whose free parameters are still blank.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families.base import Distribution
from jssr._families.constraints import Constraint
from jssr._families.copulas.base import Copula
from jssr._model.factors.base import GivenMargins, JointFactor, Method, Slots
from jssr._model.functional import Functional, Sides
from jssr._model.supports import edge_of, offset_of, with_probes
from jssr._model.targets import Target
from jssr._numerics.interval import Axis
from jssr._runtime.arrays import Array, namespace
from jssr._samples.rows import Rows
from jssr._samples.terms import Terms


@dataclass(frozen=True)
class Layout:
    """The static part of a model. It holds no names of sides, so like sides share compiled code."""

    #: For each distribution, its free parameters and their positions.
    slots: tuple[Slots, ...]
    ranges: tuple[Constraint, ...]
    #: 1 for a parameter that sets the lower end of a support, so that the data cap it; -1 for one
    #: that sets the upper end; else 0.
    edges: tuple[int, ...]
    #: For each distribution, whether its support depends on a free parameter.
    moving: tuple[bool, ...]
    #: How many of the distributions, which come first, are strengths.
    strengths: int
    #: The factors of the likelihood besides that of each sample.
    joint: tuple[JointFactor, ...] = ()

    def of_margins(self) -> "Layout":
        """The layout without the joint factors."""
        size = self.size - sum(len(factor.slots) for factor in self.joint)
        return replace(self, ranges=self.ranges[:size], edges=self.edges[:size], joint=())

    def of_joint_factors(self) -> "Layout":
        """The layout of the joint factors alone."""
        size = self.of_margins().size
        joint = tuple(
            replace(factor, slots=tuple((name, n - size) for name, n in factor.slots))
            for factor in self.joint
        )
        return Layout((), self.ranges[size:], self.edges[size:], (), 0, joint)

    @property
    def all_slots(self) -> tuple[Slots, ...]:
        """The slots of each distribution, and then of each joint factor's member."""
        return (*self.slots, *(factor.slots for factor in self.joint))

    @property
    def is_paired(self) -> bool:
        """Whether the samples of strength and stress are pairs."""
        return any(factor.is_paired for factor in self.joint)

    @property
    def in_likelihood(self) -> tuple[bool, ...]:
        """For each distribution, whether its sample bears on the estimates."""
        return tuple(bool(slots) or self.is_paired for slots in self.slots)

    def given_margins(self, members: Sequence[Any], data: Sequence[Terms]) -> list[GivenMargins]:
        """Each joint factor for one data set, given the distributions that begin ``members``."""
        margins = members[: len(self.slots)]
        return [factor.given_margins(margins, data, self.guarded) for factor in self.joint]

    def dependence(self, members: Sequence[Any]) -> list[Any]:
        """The copula among a model's members, as a list of one or none."""
        joint = zip(self.joint, members[len(self.slots) :], strict=False)
        return [member for factor, member in joint if factor.is_dependence]

    @property
    def size(self) -> int:
        return len(self.ranges)

    @property
    def unscaled(self) -> tuple[bool, ...]:
        """For each coordinate, whether it is the parameter itself, and so may have a unit."""
        pairs = zip(self.ranges, self.edges, strict=True)
        return tuple(Axis(r.lower, r.upper).is_whole_line and not edge for r, edge in pairs)

    @property
    def guarded(self) -> tuple[bool, ...]:
        """For each distribution, whether its data may lie outside the support, or be absent."""
        return tuple(
            is_moving or not slots for is_moving, slots in zip(self.moving, self.slots, strict=True)
        )

    def is_shared(self, position: int) -> bool:
        """Whether several distributions have the parameter at this position."""
        return sum(position == p for slots in self.slots for _, p in slots) > 1


def joint_log_likelihood(factors: Sequence[GivenMargins], members: Sequence[Any]) -> Array:
    """The sum over the joint factors, whose members are the last of ``members``."""
    joint = zip(factors, members[len(members) - len(factors) :], strict=True)
    return sum(factor.log_likelihood(member) for factor, member in joint)


class Transform(NamedTuple):
    """Maps between unconstrained coordinates, parameters and distributions.

    ``limits`` holds the bound that the data put on each parameter that has one. Coordinates are a
    sequence of scalars, or of NumPy columns for a whole batch. The joint factors' members follow
    the distributions, in ``templates`` and in what is made from them.
    """

    layout: Layout
    templates: Sequence[Any]
    limits: Array = None

    def axes(self) -> list[Axis]:
        """Each parameter's range, with the limit from the data in place of the end that it sets."""
        pairs = enumerate(zip(self.layout.ranges, self.layout.edges, strict=True))
        return [
            Axis(
                self.limits[..., n] if edge < 0 else r.lower,
                self.limits[..., n] if edge > 0 else r.upper,
            )
            for n, (r, edge) in pairs
        ]

    def natural(self, u: Iterable[Array], xp: Any = jnp) -> list[Array]:
        """The parameters at the coordinates ``u``."""
        return [axis.point(t, xp) for axis, t in zip(self.axes(), u, strict=True)]

    def coordinates(self, theta: Iterable[Array], xp: Any = jnp) -> list[Array]:
        """The unconstrained coordinates of the parameters ``theta``."""
        return [axis.coordinate(x, xp) for axis, x in zip(self.axes(), theta, strict=True)]

    def log_jacobians(self, u: Iterable[Array], xp: Any = jnp) -> list[Array]:
        """The log of the derivative of each parameter in its coordinate."""
        return [axis.log_jacobian(t, xp) for axis, t in zip(self.axes(), u, strict=True)]

    def jacobians(self, u: Array) -> Array:
        """The derivative of each parameter in its own coordinate, at each row of ``u``."""
        xp = namespace(u)
        with np.errstate(invalid="ignore"):
            return xp.exp(xp.stack(self.log_jacobians(u.T, xp), -1))

    def log_jacobian_derivatives(self, u: Iterable[Array]) -> list[Array]:
        """Each parameter's second derivative in its coordinate, over its first."""
        return [axis.log_jacobian_derivative(t) for axis, t in zip(self.axes(), u, strict=True)]

    def bind(self, theta: Array) -> list[Any]:
        """The members with their free parameters set to ``theta``."""
        pairs = zip(self.templates, self.layout.all_slots, strict=True)
        return [dist._with({name: theta[n] for name, n in slots}) for dist, slots in pairs]

    def dists(self, u: Iterable[Array]) -> list[Any]:
        """The members at the coordinates ``u``."""
        return self.bind(self.natural(u))

    def sides(self, u: Iterable[Array]) -> Sides:
        """The strengths, the stresses and any copula at ``u``, as a target takes them."""
        dists, split, count = self.dists(u), self.layout.strengths, len(self.layout.slots)
        margins = dists[:split], dists[split:count]
        return (*margins, *([copula] for copula in self.layout.dependence(dists)))


class ParameterSpace(NamedTuple):
    """A model as the kernels see it: distributions with free parameters, and their layout."""

    layout: Layout
    templates: tuple[Any, ...]  # the distributions, and then each joint factor's member
    names: tuple[str, ...]  # of the free parameters
    labels: tuple[str, ...]  # of the distributions

    @property
    def margins(self) -> tuple[Distribution, ...]:
        return self.templates[: len(self.labels)]

    @property
    def copula(self) -> Copula | None:
        return next(iter(self.layout.dependence(self.templates)), None)

    @property
    def member_labels(self) -> tuple[str, ...]:
        """A label for each of ``templates``."""
        return (*self.labels, *(factor.label for factor in self.layout.joint))

    def require(self, method: Method, data: Sequence[Rows] = ()) -> None:
        """Raise if a joint factor rules a method out."""
        for factor in self.layout.joint:
            if reason := factor.why_not(method, self.labels, data):
                raise InputError(reason)

    def apart(self) -> "ParameterSpace":
        """The model without its joint factors, so that its samples are independent."""
        layout = self.layout.of_margins()
        return ParameterSpace(layout, self.margins, self.names[: layout.size], self.labels)

    def transform(self, limits: Array) -> Transform:
        return Transform(self.layout, self.templates, limits)

    def sides(self, dists: Sequence[Any]) -> tuple[Any, ...]:
        """Group one item for each distribution into a strength and a stress, each perhaps a list.

        Any copula comes third.
        """
        split, count = self.layout.strengths, len(self.labels)
        parts = zip(
            (self.labels[:split], self.labels[split:]),
            (dists[:split], dists[split:count]),
            strict=True,
        )
        sides = (
            list(members) if "[" in labels[0] else members[0] for labels, members in parts if labels
        )
        return *sides, *self.layout.dependence(dists)

    def functional(self, target: Target) -> Functional:
        """A target as the kernels compute it for this model."""
        return target._functional(*self.sides([with_probes(dist) for dist in self.templates]))

    def parts(self) -> list["Part"]:
        """The groups of distributions that share no parameter with the rest, nor a joint factor."""
        slots = self.layout.slots
        if self.layout.joint:
            return [Part(self, list(range(len(slots))), list(range(self.layout.size)))]
        groups: list[set[int]] = []
        for side, side_slots in enumerate(slots):
            positions = {p for _, p in side_slots}
            linked = [
                group
                for group in groups
                if any(p in positions for other in group for _, p in slots[other])
            ]
            groups = [group for group in groups if group not in linked] + [{side}.union(*linked)]
        return [self._part(sorted(group)) for group in groups]

    def _part(self, sides: list[int]) -> "Part":
        """The submodel of these distributions, with its parameters numbered afresh."""
        whole = self.layout
        positions = sorted({p for side in sides for _, p in whole.slots[side]})
        layout = replace(
            whole,
            slots=tuple(
                tuple((name, positions.index(p)) for name, p in whole.slots[s]) for s in sides
            ),
            ranges=tuple(whole.ranges[p] for p in positions),
            edges=tuple(whole.edges[p] for p in positions),
            moving=tuple(whole.moving[s] for s in sides),
            strengths=0,
        )
        templates = tuple(self.templates[s] for s in sides)
        labels = tuple(self.labels[s] for s in sides)
        names = tuple(self.names[p] for p in positions)
        return Part(ParameterSpace(layout, templates, names, labels), sides, positions)

    def limits(self, terms: Sequence[Terms]) -> Array:
        """For each row, the bounds that keep the data inside the support, or ``None``."""
        edges = self.layout.edges
        if not any(edges):
            return None
        xp, pairs = namespace(terms), zip(self.layout.ranges, edges, strict=True)
        limits = [xp.full(len(terms[0].x), r.upper if e > 0 else r.lower, float) for r, e in pairs]
        for dist, slots, data in zip(self.margins, self.layout.slots, terms, strict=True):
            for name, n in slots:
                if edge := edge_of(dist, name):
                    reach = _extreme(data, edge) - offset_of(dist, name)
                    limits[n] = edge * xp.minimum(edge * limits[n], edge * reach)
        return xp.stack(limits, 1)


class Part(NamedTuple):
    """An independent submodel, with the indices of its sides and parameters in the whole model."""

    space: ParameterSpace
    sides: list[int]
    positions: list[int]  # of its parameters


def _extreme(terms: Terms, edge: int) -> Array:
    """The least (``edge`` 1) or greatest (-1) value that the support must reach, in each row."""
    # A value that is only censored toward the inside of the support may lie beyond its end.
    censored_inward = terms.above if edge > 0 else terms.below
    is_binding = (
        terms.present
        if censored_inward is None
        else terms.present & ((terms.density > 0) | (censored_inward == 0))
    )
    x = terms.upper if edge > 0 and terms.upper is not None else terms.x
    return edge * namespace(x).min(edge * x, 1, where=is_binding, initial=np.inf)
