"""The base class of a joint factor of the likelihood.

A model's likelihood is the product of one factor for each sample, and of any joint factors::

    L = L_1(F_1) ... L_k(F_k) J_1(F_1, ..., F_k, member_1) ...

A joint factor is any further term, whether or not it joins two samples. It says what it adds to the
log-likelihood, which samples it takes, how they are simulated, where its parameters start, and
which methods still hold.

Each has a *member*: the object that holds the factor's own numbers, such as a copula. Its free
parameters are estimated, and its known ones are scalars that are the same for every data set. Any
distribution can serve. So an outside reading ``m`` of the mean strength, with standard error ``s``,
has the member ``Normal(m, s)`` and this factor::

    class MeanReading(JointFactor):
        label = "reading"

        def log_likelihood(self, member, margins, data):
            return member.logpdf(margins[0].mean())

Factors are internal. To offer one, give ``Model`` a field for the member, named by the label, and
list the class in ``_JOINT_FACTORS`` in ``model.py``.

That gives maximum likelihood, the delta method, the profile and Bayes. Every ``Method`` is refused
until ``why_not`` allows it. The parametric bootstrap, ``"calibrated"`` and so ``"auto"`` in small
samples need ``simulate``, which redraws the samples but not the member. See ``copula.py``.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, ClassVar, Protocol

import jax
import numpy as np

from jssr._errors import InputError
from jssr._families.base import Distribution
from jssr._runtime.arrays import Array, DeviceArray
from jssr._samples.faults import Fault
from jssr._samples.rows import Rows
from jssr._samples.terms import Terms

#: Free parameters by name, each with its position among the model's coordinates.
Slots = tuple[tuple[str, int], ...]
#: Coordinates at which a parameter is tried. None is 0, where a plain formula is often 0/0.
_TRIAL_COORDINATES = np.array([-2.7, -1.5, -0.5, 0.5, 1.5, 2.7])
#: Each candidate costs one evaluation of the factor, and is compiled as part of one array.
_MOST_CANDIDATES = 64
#: A parameter on the whole line is tried at this multiple of the sinh of those coordinates, which
#: reaches about 11, since it has no transform to spread it out.
_UNBOUNDED_STRETCH = 1.5


class Method(Enum):
    """Methods that need more than the likelihood. Each value names one in a message."""

    EXPECTED_INFORMATION = "The expected information"
    JEFFREYS = "The Jeffreys prior"
    MANN_WHITNEY = "The Mann-Whitney estimate"
    NONPARAMETRIC_BOOTSTRAP = "The nonparametric bootstrap"
    PIVOT = 'The "pivot" interval'
    R_STAR = "r*"
    TWO_STEP = 'method="two-step"'


class GivenMargins(Protocol):
    """A pytree of all that a factor needs of one data set, once the margins are chosen."""

    @property
    def present(self) -> Array:
        """A mask of the observations that are not padding."""

    def log_likelihood(self, member: Any) -> DeviceArray:
        """What the factor adds to the log-likelihood of the margins."""


@dataclass(frozen=True)
class JointFactor:
    """The static part of a joint factor. A subclass defines ``label`` and ``log_likelihood``.

    By default it takes any samples, cannot be simulated, and allows only methods that need nothing
    but the likelihood.
    """

    #: Its member's free parameters. Their coordinates follow the margins', and are never shared.
    slots: Slots
    #: Begins the names of its parameters, as in ``"copula.theta"``.
    label: ClassVar[str]
    #: Whether its member is passed to targets as the copula of strength and stress.
    is_dependence: ClassVar[bool] = False
    #: Whether the samples are pairs. Both are then needed, and are resampled together.
    is_paired: ClassVar[bool] = False

    def log_likelihood(
        self, member: Any, margins: Sequence[Distribution], data: Sequence[Terms]
    ) -> DeviceArray:
        """The scalar that the factor adds to the log-likelihood of one data set, in ``jax.numpy``.

        ``margins`` are the strengths and then the stresses, at trial parameters. Their public
        methods can be called, and they can be passed to ``jssr.reliability``. ``data`` has each
        margin's sample, whose values ``x`` are padding where not ``present``.
        """
        raise NotImplementedError

    def given_margins(
        self, margins: Sequence[Distribution], data: Sequence[Terms], guarded: Sequence[bool]
    ) -> GivenMargins:
        """The factor for one data set at these margins, in a kernel.

        Starting values and two-step fits try many members at the same margins. A factor that can
        do part of its work once for all of them defines this in place of ``log_likelihood``. Only a
        ``guarded`` side may have values outside its support.
        """
        return _AtMargins(self, tuple(margins), tuple(data))

    # The samples that it takes

    def check_arguments(self, data: Mapping[str, Any]) -> None:
        """Raise for data that it cannot take, as the caller passed them: by label, or ``None``."""
        return

    def check_samples(self, data: Sequence[Rows]) -> None:
        """Raise for kinds of sample that it cannot take, whatever their values."""
        return

    def aligned(self, data: Sequence[Rows]) -> Sequence[Rows]:
        """The samples, padded as ``given_margins`` and ``faults`` need them."""
        return data

    def faults(self, data: Sequence[Rows]) -> Iterator[tuple[str, Fault]]:
        """Rows whose values it cannot take, each fault with the label of what is at fault."""
        return iter(())

    # Simulation

    def check_simulation(self, labels: Sequence[str], schemes: Sequence[Any]) -> None:
        """Raise unless ``simulate`` can repeat samples with these schemes."""
        raise InputError(
            f'A model with a {self.label} cannot be simulated. Use "profile" or a posterior.'
        )

    def simulate(
        self,
        schemes: Sequence[Any],
        members: Sequence[Any],
        owners: np.ndarray,
        words: np.ndarray,
        paths: np.ndarray,
    ) -> list[Terms]:
        """Every side's sample, for each of ``owners``: a row of ``schemes`` and of ``members``.

        ``members`` are the margins and then its own. ``words`` and ``paths`` fix the random keys.
        """
        raise NotImplementedError

    # Estimation

    def candidates(self, is_unbounded: Sequence[bool]) -> np.ndarray:
        """Candidate coordinates ``[candidate, parameter]``. A fit starts from the likeliest."""
        columns = [
            _UNBOUNDED_STRETCH * np.sinh(_TRIAL_COORDINATES) if unbounded else _TRIAL_COORDINATES
            for unbounded in is_unbounded
        ]
        if len(_TRIAL_COORDINATES) ** len(columns) <= _MOST_CANDIDATES:
            return np.array(list(itertools.product(*columns)))
        picks = np.random.default_rng(0).integers(
            len(_TRIAL_COORDINATES), size=(len(columns), _MOST_CANDIDATES)
        )
        return np.column_stack([column[pick] for column, pick in zip(columns, picks, strict=True)])

    def why_no_maximum(self, member: Any) -> str:
        """What a failed fit says if the margins can be fitted without it."""
        return f"the margins can be fitted, but with {member!r} the search found no maximum."

    def why_not(self, method: Method, labels: Sequence[str], data: Sequence[Rows]) -> str | None:
        """Why a method does not hold, or ``None`` if it does. Only r* is given the data."""
        return f"{method.value} is not available for a model with a {self.label}."

    def conditional_logit(self, members: Sequence[Any], x: Array, y: Array) -> Array:
        """The logit of ``P(X <= x | Y = y)``. A factor that allows r* must define it."""
        raise NotImplementedError


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _AtMargins:
    """The ``GivenMargins`` of a factor that defines only ``log_likelihood``."""

    factor: JointFactor = field(metadata={"static": True})
    margins: tuple[Distribution, ...]
    data: tuple[Terms, ...]

    @property
    def present(self) -> Array:
        return self.data[0].present

    def log_likelihood(self, member: Any) -> DeviceArray:
        return self.factor.log_likelihood(member, self.margins, self.data)
