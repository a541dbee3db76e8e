"""The stress-strength model: which parameters are known, free and shared."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError, suggest
from jssr._families.base import Distribution
from jssr._families.constraints import Constraint
from jssr._families.copulas.base import Copula, require_copula
from jssr._families.fixed import as_number_if_fixed, as_side, is_fixed
from jssr._families.foreign import native
from jssr._families.parametric import Parametric, pinned
from jssr._model.factors.base import JointFactor
from jssr._model.factors.copula import CopulaFactor
from jssr._model.layout import Layout, ParameterSpace
from jssr._model.supports import edge_of, moving_ends
from jssr._runtime.arrays import Array, DeviceArray, is_traced, take
from jssr._runtime.sharded import on_each_device
from jssr._samples.inputs import rows_by_label
from jssr._samples.likelihood import labelled_log_likelihood
from jssr._samples.rows import Rows
from jssr._samples.sample import Sample
from jssr._samples.terms import Terms

Side = Distribution | float | Sequence[Distribution | float]
#: The kinds of joint factor. ``Model`` has a field for each one's member, named by its label.
_JOINT_FACTORS: tuple[type[JointFactor], ...] = (CopulaFactor,)
_MEMBERS = ("strength", "stress", *(factor.label for factor in _JOINT_FACTORS))


def labelled(side: str, dists: object) -> dict[str, Distribution]:
    """A side's distributions by label: ``strength``, or ``strength[0]`` and so on for a list."""
    if not isinstance(dists, list | tuple):
        return {side: as_side(side, dists)}
    if not dists:
        raise InputError(f"{side} is an empty list. Give at least one distribution.")
    return {f"{side}[{n}]": as_side(f"{side}[{n}]", dist) for n, dist in enumerate(dists)}


def _sharers(entry: str, dists: dict[str, Distribution]) -> tuple[str, list[str]]:
    """The parameter that an entry of ``shared`` names, and the distributions that share it."""
    side, _, name = str(entry).rpartition(".")
    scope = {
        label: dist for label, dist in dists.items() if label.partition("[")[0] == side or not side
    }
    labels = [label for label, dist in scope.items() if name in dist.params]
    if not labels:
        parameter_names = dict.fromkeys(name for dist in dists.values() for name in dist.params)
        raise InputError(
            f"shared names {entry!r}, which no distribution has. {suggest(name, parameter_names)}"
        )
    if len(labels) == 1:
        raise InputError(
            f"shared names {entry!r}, but only {labels[0]} has it. Remove it from shared."
        )
    for label in labels:
        if (value := dists[label].params[name]) is not None:
            raise InputError(
                f"shared names {entry!r}, but {label} gives it the known value {value:g}. Leave it "
                "out everywhere to estimate one value, or give it everywhere and do not share it."
            )
    return name, labels


def build_space(
    dists: dict[str, Distribution],
    strengths: int,
    shared: Sequence[str] = (),
    joint: Sequence[tuple[type[JointFactor], Parametric]] = (),
) -> ParameterSpace:
    """Lay out the free parameters: the shared ones, each distribution's own, and the factors'.

    ``joint`` has the class of each joint factor of the likelihood, with its member.
    """
    members: dict[str, Any] = dists | {factor.label: member for factor, member in joint}
    for label, dist in members.items():
        if is_fixed(dist) and np.ndim(as_number_if_fixed(dist)):
            raise InputError(
                f"{label} is an array. A model takes a distribution or one fixed number; the data "
                "go to jssr.fit."
            )
        if any(np.ndim(leaf) for leaf in jax.tree.leaves(dist)):
            raise InputError(
                f"{label} {dist!r} has an array for a parameter. A model needs single numbers."
            )
    users: dict[str, list[tuple[str, str]]] = {}
    for entry in dict.fromkeys(shared):
        name, labels = _sharers(entry, dists)
        if any((label, name) in taken for label in labels for taken in users.values()):
            raise InputError(f"shared names {name!r} twice, once as {entry!r}. Keep one.")
        users[entry] = [(label, name) for label in labels]
    for label, dist in members.items():
        for name in dist._free():
            if not any((label, name) in taken for taken in users.values()):
                users[f"{label}.{name}" if len(dists) > 1 else name] = [(label, name)]
    positions = {user: n for n, group in enumerate(users.values()) for user in group}
    ranges, edges = [], []
    for key, group in users.items():
        legal_ranges = [members[label]._ranges()[name] for label, name in group]
        ranges.append(
            Constraint(max(r.lower for r in legal_ranges), min(r.upper for r in legal_ranges))
        )
        if ranges[-1].lower >= ranges[-1].upper:
            raise InputError(f"{key!r} cannot be shared: no value is legal in all its families.")
        ends = (edge_of(dists[label], name) for label, name in group if label in dists)
        edges.append(int(np.sign(sum(ends))))
    slots = {
        label: tuple((name, positions[label, name]) for name in member._free())
        for label, member in members.items()
    }
    layout = Layout(
        tuple(slots[label] for label in dists),
        tuple(ranges),
        tuple(edges),
        tuple(bool(moving_ends(dist).any()) for dist in dists.values()),
        strengths,
        tuple(factor(slots[factor.label]) for factor, _ in joint),
    )
    return ParameterSpace(layout, tuple(members.values()), tuple(users), tuple(dists))


@dataclass(frozen=True, repr=False)
class Model:
    """A strength and a stress distribution, whose omitted parameters are to be estimated.

    It is a pytree of its known parameters.

    Args:
        strength: A distribution, or a number for a fixed strength; or a list of them, for unlike
            components or the stages of a standby system.
        stress: A distribution, or a number for a fixed load; or a list of them, for the stages of
            a standby system, ``Between`` or ``RepeatedLoad``.
        shared: Names of parameters. One such as ``"alpha"`` takes one value in every distribution
            that has it; ``"strength.alpha"`` shares it within the list of strengths alone.
        copula: The dependence between one strength and one stress. Their samples are then pairs,
            index by index, and its parameters have names such as ``"copula.theta"``.

    Raises:
        InputError: A side is neither a distribution nor a number, or has an array for a parameter;
            a shared name is not a free parameter of two or more distributions; or a copula comes
            with a list or a number.

    Examples:
        >>> jssr.Model(jssr.Weibull(), jssr.Weibull(), shared=["shape"]).free
        ('shape', 'strength.scale', 'stress.scale')
        >>> jssr.Model(jssr.Weibull(shape=2), jssr.Exponential(1.0)).free
        ('strength.scale',)
    """

    strength: Side
    stress: Side
    _: KW_ONLY
    shared: Sequence[str] = ()
    copula: Copula | None = None

    def __post_init__(self) -> None:
        for side in ("strength", "stress"):
            argument = native(side, getattr(self, side))
            members = as_number_if_fixed(tuple(labelled(side, argument).values()))
            vars(self)[side] = members if isinstance(argument, list | tuple) else members[0]
        vars(self)["shared"] = (
            (self.shared,) if isinstance(self.shared, str) else tuple(self.shared)
        )
        if self.copula is not None:
            require_copula("copula", self.copula)
            if not all(isinstance(side, Distribution) for side in (self.strength, self.stress)):
                raise InputError(
                    "A model with a copula has one strength distribution and one stress "
                    "distribution, whose samples are pairs. It takes no list and no fixed number."
                )
        self._space  # noqa: B018 (building it checks the model)

    def __repr__(self) -> str:
        names = ("strength", "stress", "shared", *(f.label for f, _ in self._joint_factors()))
        return f"Model({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    @cached_property
    def _space(self) -> ParameterSpace:
        """The layout, for names and checks. Computation uses ``_pinned_space``."""
        strengths = labelled("strength", self.strength)
        dists = strengths | labelled("stress", self.stress)
        return build_space(dists, len(strengths), self.shared, self._joint_factors())

    def _joint_factors(self) -> list[tuple[type[JointFactor], Parametric]]:
        """The factors of its likelihood that join the samples, each with its member."""
        members = ((factor, getattr(self, factor.label)) for factor in _JOINT_FACTORS)
        return [(factor, member) for factor, member in members if member is not None]

    def _pinned_space(self) -> ParameterSpace:
        """The parameter space, with each user's formula traced as it is now."""
        space = self._space
        if not any(dist._versions() for dist in space.templates):
            return space
        dists = pinned(space.margins, [entry.rpartition(".")[2] for entry in self.shared])
        labels = dict(zip(space.labels, dists, strict=True))
        joint = [(factor, member._pinned()) for factor, member in self._joint_factors()]
        return build_space(labels, space.layout.strengths, self.shared, joint)

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters to estimate, in the order of a fit's covariance matrix."""
        return self._space.names

    def __iter__(self) -> Iterator[Side]:
        """The strength, then the stress, so that ``jssr.reliability(*model)`` works."""
        if self.copula is not None:
            raise InputError(
                "Unpacking this model would lose its copula. Write jssr.reliability("
                "model.strength, model.stress, copula=model.copula)."
            )
        return iter((self.strength, self.stress))

    def bind(self, params: Mapping[str, Any]) -> "Model":
        """Give free parameters values, which may be traced.

        Args:
            params: Values by the names in ``free``, such as a fit's ``params``. Any that is left
                out stays free.

        Returns:
            The model with those parameters known. Without a copula, it unpacks into its strength
            and its stress.

        Raises:
            InputError: A name is not that of a free parameter, or a value is not allowed.

        Examples:
            >>> model = jssr.Model(jssr.Exponential(), jssr.Exponential(1.0))
            >>> print(round(jssr.reliability(*model.bind({"strength.scale": 3.0})), 6))
            0.75
        """
        space, names = self._space, self.free
        if not isinstance(params, Mapping):
            raise InputError(f"params must be a dict with the keys {names}, not {params!r:.60}.")
        for name in params.keys() - names:
            raise InputError(f"{name!r} is not a free parameter. {suggest(name, names)}")
        members = [
            member.replace(**{name: params[names[n]] for name, n in slots if names[n] in params})
            for member, slots in zip(space.templates, space.layout.all_slots, strict=True)
        ]
        strength, stress = space.sides(members)[:2]
        by_label = dict(zip(space.member_labels, members, strict=True))
        joint = {factor.label: by_label[factor.label] for factor in space.layout.joint}
        shared = [name for name in self.shared if name not in params]
        return Model(strength, stress, shared=shared, **joint)

    def log_likelihood(
        self, params: Mapping[str, Any], *, strength: Any = None, stress: Any = None
    ) -> Array:
        """The log-likelihood of all the data, for ``jit``, ``vmap`` and ``grad``.

        It is the sum of ``jssr.log_likelihood`` over the sides, and of any copula's part.

        Args:
            params: A value for each name in ``free``.
            strength: Its sample, or a list of them, as for ``fit``.
            stress: Likewise.

        Returns:
            A number, without combinatorial constants.

        Raises:
            InputError: A parameter has no value, a side with free parameters has no data, or a
                copula's data are not pairs.
        """
        data, space = self._data_by_label(strength, stress), self.bind(params)._space
        pairs = zip(data.items(), space.margins, strict=True)
        total = sum(labelled_log_likelihood(n, d, x) for (n, x), d in pairs if x is not None)
        for factor, member in zip(space.layout.joint, space.templates[len(data) :], strict=True):
            total += _factor_log_likelihood(
                factor, space.margins, member, rows_by_label(data, False)
            )
        return total

    def _data_by_label(self, strength: Any, stress: Any) -> dict[str, Any]:
        """Each distribution's data."""
        space, samples = self._space, []
        for side, dists, data in (
            ("strength", self.strength, strength),
            ("stress", self.stress, stress),
        ):
            if not isinstance(dists, Sequence):
                samples.append(data)
            elif data is None:
                samples += [None] * len(dists)
            elif (
                isinstance(data, Sample) or not hasattr(data, "__len__") or len(data) != len(dists)
            ):
                raise InputError(
                    f"The model has {len(dists)} {side} distributions, so {side}= must be a list "
                    "of as many."
                )
            else:
                samples += list(data)
        by_label = dict(zip(space.labels, samples, strict=True))
        for factor in space.layout.joint:
            factor.check_arguments(by_label)
        for label, dist, data in zip(space.labels, space.margins, samples, strict=True):
            if data is None and dist._free():
                raise InputError(
                    f"{label}: no data were given, but {dist!r} has free parameters. Pass its "
                    "sample."
                )
            if data is not None and is_fixed(dist):
                raise InputError(
                    f"{label} is fixed at {dist!r}, so it takes no data. Give none, or give the "
                    "model a distribution in its place."
                )
        return by_label


@partial(jax.jit, static_argnums=0)
def _factor_total(
    factor: JointFactor, margins: Any, member: Any, data: Sequence[Terms], is_valid: Array
) -> DeviceArray:
    given_margins = factor.given_margins(margins, take(data, 0), [True] * len(margins))
    total = given_margins.log_likelihood(member)
    return total * jnp.where(is_valid & member._legal(), 1.0, jnp.nan)


def _factor_log_likelihood(
    factor: JointFactor, margins: Sequence[Distribution], member: Any, data: Sequence[Rows]
) -> DeviceArray:
    """A joint factor's log-likelihood of unscreened data. Faults raise, or give NaN if traced."""
    member._require_known()
    factor.check_samples(data)
    is_valid = np.True_
    for label, fault in factor.faults(data):
        if not is_traced(fault.rows) and fault.rows[0]:
            raise InputError(f"{label}: {fault.describe(0)}")
        is_valid &= ~fault.rows[0]
    terms = [rows.terms for rows in data]
    return on_each_device(
        partial(_factor_total, factor), pinned(margins), member._pinned(), terms, is_valid
    )


def _unflatten(shared: Sequence[str], sides: Iterable[Side]) -> Model:
    """Rebuild a model without checks, since JAX may put anything in place of the parameters."""
    model = object.__new__(Model)
    vars(model).update(zip(_MEMBERS, sides, strict=True), shared=shared)
    return model


jax.tree_util.register_pytree_with_keys(
    Model,
    lambda m: (
        [(jax.tree_util.GetAttrKey(n), getattr(m, n)) for n in _MEMBERS],
        m.shared,
    ),
    _unflatten,
)
