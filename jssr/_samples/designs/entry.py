"""The design of delayed entry."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jssr._errors import InputError
from jssr._samples.designs.standard import StandardDesign, widened
from jssr._samples.numbers import as_numbers
from jssr._samples.observed import Censored
from jssr._samples.observed.entry import LEFT_TRUNCATED, units_of
from jssr._samples.rows import Rows
from jssr._samples.schemes.delayed_entry import Entered
from jssr._samples.terms import Terms


@dataclass(frozen=True, repr=False)
class DelayedEntry(StandardDesign):
    """Left truncation: each unit is one that has outlived a set age. It gives a ``Censored``.

    Args:
        entry: The age at which each unit comes under observation.
        time: The age at which survivors are censored: one for all, or one for each unit. By
            default every unit is watched until it fails.

    Raises:
        InputError: If the entries are not a list of numbers, or a time is not after its entry.

    Examples:
        >>> design = jssr.DelayedEntry([0.0, 0.5, 2.0], time=3.0)
        >>> print(design.sample(0, jssr.Exponential(1.0)).entry)
        [0.  0.5 2. ]
    """

    entry: Sequence[float]
    time: float | Sequence[float] | None = None
    _kind, _evident = LEFT_TRUNCATED, False
    independent = True

    def __post_init__(self) -> None:
        entry = as_numbers("DelayedEntry: entry", self.entry)
        if entry.ndim != 1 or not len(entry) or not np.all(entry < np.inf):
            raise InputError("DelayedEntry: entry must be a list with one age for each unit.")
        vars(self)["entry"] = tuple(entry.tolist())
        if self.time is not None:
            time = as_numbers("DelayedEntry: time", self.time)
            if time.shape not in ((), entry.shape) or not np.all(time > entry):
                raise InputError(
                    "DelayedEntry: time must be one age, or one for each unit, and later than the "
                    f"entry; not {self.time!r:.80}."
                )
            vars(self)["time"] = tuple(time.tolist()) if time.ndim else float(time)

    @property
    def size(self) -> int:
        """The number of terms in a sample: a value and an entry for each unit."""
        return 2 * self.units

    @property
    def units(self) -> int:
        """The number of units."""
        return len(self.entry)

    @property
    def _values(self) -> int:
        return self.units

    def _scheme(self, width: int) -> Entered:
        ones = np.ones(self.units)
        limit = ones * (np.inf if self.time is None else np.asarray(self.time))
        return Entered(*(widened(array, width // 2) for array in (ones, self.entry, limit)))

    def _observed(self, terms: Terms) -> Any:
        return Censored(terms.x[::2], right=terms.density[::2] == 0, entry=self.entry, design=self)

    def _disagreement(self, rows: Rows) -> str | None:
        x, _, censored, entry = (array[:, : self.units] for array in units_of(rows.terms))
        scheme = self._scheme(self.size)
        if not np.allclose(entry, scheme.entry[None], 1e-9, 0.0):
            return "entries"
        at_limit = np.isclose(x, scheme.limit[None], 1e-9, 0.0)
        agree = at_limit | ((censored == 0) & ~(x > scheme.limit))
        return None if agree.all() else "times of censoring"
