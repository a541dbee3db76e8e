"""Results that are computed on first use, and then cached."""

import functools
from typing import TYPE_CHECKING, Any, TypeVar

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """Without the lock that Python 3.11 shares among instances, which serialises threads."""

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))


class Memo(dict[_Key, _Value]):
    """Results by their keys. It is pickled empty, since a key may hold a traced program."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()
