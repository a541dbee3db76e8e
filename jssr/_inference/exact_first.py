"""The pivot for each data set for which it is exact, and ``"auto"`` for the others."""

from jssr._inference.automatic import Automatic, Choice
from jssr._inference.intervals import Delta
from jssr._inference.pivots import Pivot


class ExactFirst(Automatic):
    """For a value that is to agree with the tables, which a cheaper method would only approach."""

    def __init__(self) -> None:
        super().__init__(Delta())
        others = [own for own in self._choices if not isinstance(own.method, Pivot)]
        self._choices = [Choice(Pivot(), Pivot().exact_rows), *others]


EXACT_FIRST = ExactFirst()
