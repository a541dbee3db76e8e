"""Parameter values by name."""

from typing import Any

import jax


class Params(dict[str, Any]):
    """A dict that cannot be changed. Unlike a plain one, it keeps its order as a pytree."""

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("A result is immutable. Make a copy with dict(...).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> Any:
        return Params, (dict(self),)


def _flatten(params: Params) -> tuple[list[Any], Any]:
    return [(jax.tree_util.DictKey(name), value) for name, value in params.items()], tuple(params)


jax.tree_util.register_pytree_with_keys(
    Params, _flatten, lambda names, values: Params(zip(names, values, strict=True))
)
