"""Keep a long-running process within Linux's limit on memory mappings.

Compiled code takes some hundreds of mappings for each version of a family. At the limit, which is
65,530 by default, the compiler cannot place any more and the process crashes.
"""

import gc
from collections.abc import Callable
from pathlib import Path

import jax

#: The share of the limit at which compiled code is released. The rest is room for the largest
#: programs that may be compiled before the next look.
_CROWDED = 0.75
_MAPPINGS, _LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")


def _share_in_use() -> float:
    """It is 0 on a system that does not say."""
    try:
        return _MAPPINGS.read_bytes().count(b"\n") / int(_LIMIT.read_text(encoding="ascii"))
    except (OSError, ValueError):
        return 0.0


class MappingGuard:
    """Releases JAX's compiled code, and by ``forget`` jssr's, when mappings run short."""

    def __init__(self, forget: Callable[[], None], crowded: float = _CROWDED) -> None:
        self._forget, self._threshold = forget, crowded

    def make_room(self) -> None:
        """Call it before compiling or loading a program."""
        if _share_in_use() > self._threshold:
            self._forget()
            jax.clear_caches()
            gc.collect()
            # If other code holds the mappings, releasing again at once would not help.
            self._threshold = max(_CROWDED, (1 + _share_in_use()) / 2)
