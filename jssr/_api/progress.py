"""Progress bars."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jssr._inference.bootstrap import Progress

#: Unless it is asked for, a bar for resampling appears only after this long, so that quick calls
#: print nothing.
_DELAY_SECONDS = 2.0
#: The weight of the latest update in the bar's speed. It is small because work finishes in bursts.
_SMOOTHING = 0.05


def progress_bar(
    total: int, wanted: bool | None, unit: str, done: int = 0, delay: float = 0.0
) -> Any:
    """A bar with the time remaining; unless asked for, only in a terminal or a notebook."""
    from tqdm import tqdm

    shown = (sys.stderr.isatty() or "ipykernel" in sys.modules) if wanted is None else wanted
    options = {"unit": unit, "disable": not shown, "smoothing": _SMOOTHING, "delay": delay}
    return tqdm(total=total, initial=done, **options)


class _ResamplingBar(Progress):
    """A progress bar that is created when the first resamples are announced."""

    def __init__(self, wanted: bool | None) -> None:
        self.wanted = wanted
        self.bar: Any = None

    def expect(self, resamples: int) -> None:
        if self.bar is None:
            delay = 0.0 if self.wanted else _DELAY_SECONDS
            self.bar = progress_bar(0, self.wanted, " resamples", delay=delay)
        self.bar.total += resamples

    def advance(self, resamples: int) -> None:
        self.bar.update(resamples)


@contextmanager
def resampling_progress(wanted: bool | None) -> Iterator[Progress]:
    """A bar whose total grows as more resamples turn out to be needed."""
    progress = _ResamplingBar(wanted)
    try:
        yield progress
    finally:
        if progress.bar is not None:
            progress.bar.close()
