"""Compile a kernel once for each shape of block.

``program_for`` returns an ``Executable`` from a cache in memory. On its first call that looks in
the cache on disk by the kernel's description; then traces the kernel and looks by its program text;
and only then compiles it.
"""

import contextlib
import gc
import threading
from collections.abc import Callable, Hashable, Iterator
from dataclasses import fields
from functools import cache, lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp

from jssr._runtime import cache as store
from jssr._runtime.arrays import Array, take
from jssr._runtime.mappings import MappingGuard
from jssr._runtime.settings import default_settings
from jssr._runtime.user_code.authorship import is_from, module_of
from jssr._runtime.user_code.errors import explained
from jssr._runtime.user_code.programs import Program

Kernel = Callable[..., Any]
#: Longer rows keep XLA's tree summation, for accuracy, and are always compiled with optimisation.
_SHORT_ROW = 1024
#: Held while an ``Executable`` is looked up, so that two threads never make one each.
_LOOKUP_LOCK = threading.Lock()


class _BriefUse(threading.local):
    value = False


_brief_use = _BriefUse()


@contextlib.contextmanager
def for_brief_use() -> Iterator[None]:
    """In this thread, kernels on short rows compile three times as fast and run five times slower.

    Their last digits differ too, so this is chosen by the kind of work and never by its amount.
    """
    previous, _brief_use.value = _brief_use.value, True
    try:
        yield
    finally:
        _brief_use.value = previous


def is_for_brief_use() -> bool:
    return _brief_use.value


class _Collector:
    """Pauses Python's garbage collector, which would take a quarter of the time of tracing.

    Pauses are counted, since several threads may trace at once.
    """

    def __init__(self) -> None:
        self._lock, self._pauses, self._was_on = threading.Lock(), 0, False

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        with self._lock:
            self._was_on = self._was_on if self._pauses else gc.isenabled()
            self._pauses += 1
            gc.disable()
        try:
            yield
        finally:
            with self._lock:
                self._pauses -= 1
                if self._was_on and not self._pauses:
                    gc.enable()


_collector = _Collector()


def takes_tiles(kernel: Kernel) -> Kernel:
    """Mark a kernel that is given a whole tile of rows, and vectorises over them itself."""
    kernel.takes_tiles = True  # type: ignore[attr-defined]
    return kernel


def on_tile(kernel: Kernel, static: tuple[Hashable, ...], shared: Any, rows: Any) -> Any:
    """``kernel(*static, shared, *row)`` for each row of one tile."""
    run = partial(kernel, *static, shared)
    if hasattr(kernel, "takes_tiles"):
        return run(*rows)
    if len(jax.tree.leaves(rows)[0]) > 1:
        return jax.vmap(run)(*rows)
    # One row needs no vmap, which would be a third of the time of tracing.
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], run(*take(rows, 0)))


def block_program(kernel: Kernel, static: tuple[Hashable, ...]) -> Kernel:
    """The function that is compiled: ``kernel`` on the first ``count`` tiles of a block."""

    def program(count: Array, shared: Any, block: Any) -> Any:
        @jax.jit
        def run_tile(index: Array, shared: Any, block: Any) -> Any:
            return on_tile(kernel, static, shared, jax.tree.map(lambda leaf: leaf[index], block))

        def body(index: Array, results: Any) -> Any:
            tile = run_tile(index, shared, block)
            update = partial(jax.lax.dynamic_update_index_in_dim, index=index, axis=0)
            return jax.tree.map(update, results, tile)

        tiles = jax.tree.leaves(block)[0].shape[0]
        shapes = run_tile.eval_shape(count, shared, block)
        empty = jax.tree.map(lambda leaf: jnp.zeros((tiles, *leaf.shape), leaf.dtype), shapes)
        return jax.lax.fori_loop(jnp.zeros_like(count), count, body, empty)

    program.__name__ = kernel.__name__
    return program


@cache
def cpu_options(long_rows: bool, brief: bool) -> dict[str, Any]:
    """Those of our compiler options that this version of XLA still has."""
    passes = ["cse_barrier_expander"]  # in older versions it undoes ``materialised``
    passes.append("small-while-loop-hoisting")  # with ``materialised`` in the loop, XLA then aborts
    if not long_rows:
        passes.append("tree_reduction_rewriter")  # a short sum is accurate in one loop
    options_to_try: dict[str, Any] = {
        # Level 1 compiles twice as fast as the default, and runs no slower.
        "xla_backend_optimization_level": 0 if brief else 1,
        "xla_cpu_use_fusion_emitters": False,  # the older emitters compile a third faster
        "xla_cpu_experimental_ynn_fusion_type": "",  # slower here, and once gave wrong rows
        "xla_disable_hlo_passes": ",".join(passes),
    }
    probe = jax.jit(lambda: None).lower()
    accepted = {}
    for name, value in options_to_try.items():
        try:
            probe.compile({name: value})
            accepted[name] = value
        except jax.errors.JaxRuntimeError:
            continue
    return accepted


def _components(value: Any) -> Iterator[Any]:
    """Every class, function and plain value that a static argument or a pytree structure holds."""
    if isinstance(value, jax.tree_util.PyTreeDef):
        kind, data = value.node_data() or (None, None)
        # A traced family is described by its programs, whatever its class.
        node = getattr(data, "description", None) or (kind, data)
        yield from _components((node, value.children()))
    elif isinstance(value, Program):
        yield value.digest or value
    elif isinstance(value, tuple | list):
        yield type(value), len(value)
        for item in value:
            yield from _components(item)
    elif hasattr(value, "__dataclass_fields__") and not isinstance(value, type):
        compared = (getattr(value, field.name) for field in fields(value) if field.compare)
        yield from _components((type(value), *compared))
    else:
        yield value


def _description(*ingredients: Any) -> str | None:
    """Text that determines the program, or ``None`` if code from outside jssr goes into it."""
    words = []
    for part in _components(ingredients):
        item, length = part if isinstance(part, tuple) else (part, None)
        if callable(item) and is_from(item, "jssr", "builtins"):
            name = getattr(item, "__qualname__", "<unnamed>")
            if "<" in name:  # a lambda or a local definition, which its name does not identify
                return None
            words.append(f"{module_of(item)}.{name}:{length}")
        elif item is None or isinstance(item, bool | int | float | str):
            words.append(repr(item))
        else:
            return None
    return " ".join(words)


def _single_device_sharding(device: Any) -> Any:
    """The sharding for one device, whose constructor newer versions of JAX have renamed."""
    newer = hasattr(jax.sharding, "make_single_device_sharding")
    name = "make_single_device_sharding" if newer else "SingleDeviceSharding"
    return getattr(jax.sharding, name)(device)


class Executable:
    """``block_program`` for one shape of block. It is loaded or compiled when it is first run."""

    def __init__(
        self,
        kernel: Kernel,
        static: tuple[Hashable, ...],
        structure: Any,
        shapes: Any,
        device: Any,
        brief: bool,
    ) -> None:
        self.kernel, self.static, self.device = kernel, static, device
        self.structure, self.shapes, self.brief = structure, shapes, brief
        self._lock = threading.Lock()  # one each, since tracing one kernel may run another
        self._code: Any = None
        self._entries: list[str] = []  # its keys, if it was loaded from the cache on disk

    def _prepare(self, use_cache: bool) -> None:
        _mappings.make_room()
        device, sharding = self.device, _single_device_sharding(self.device)
        arguments = self.structure.unflatten(
            jax.ShapeDtypeStruct(*shape, sharding=sharding) for shape in self.shapes
        )
        inputs = jax.tree.structure((arguments, {}))
        description = _description(
            self.kernel, self.static, self.structure, str(self.shapes), self.brief
        )
        aliases = [] if description is None else [store.description_key(description, device)]
        if use_cache and aliases and (cached := store.load(aliases[0], inputs, device)) is not None:
            self._entries, self._code = aliases, cached
            return
        with explained(), _collector.paused():
            program = block_program(self.kernel, self.static)
            lowered = jax.jit(program, keep_unused=True).lower(*arguments)
        long_rows = any(size > _SHORT_ROW for shape, _ in self.shapes for size in shape)
        options = (
            cpu_options(long_rows, self.brief and not long_rows)
            if device.platform == "cpu"
            else None
        )
        key = store.program_key(lowered, options, device)
        if key is None:
            self._entries, self._code = [], lowered.compile(options)
            return
        cached = store.load(key, inputs, device) if use_cache else None
        self._entries = [] if cached is None else [key, *aliases]
        self._code = store.compile_and_save(key, lowered, options) if cached is None else cached
        for alias in aliases:
            store.alias(alias, key)

    @default_settings()
    def __call__(self, *arguments: Any) -> Any:
        with self._lock:
            if self._code is None:
                self._prepare(use_cache=True)
            code, entries = self._code, self._entries
        try:
            return jax.block_until_ready(code(*arguments)) if entries else code(*arguments)
        except Exception:
            if not entries:
                raise
        with self._lock:  # a cached executable can load and yet fail to run
            if self._code is code:
                store.discard(entries)
                self._prepare(use_cache=False)
        return self._code(*arguments)


_executable = lru_cache(maxsize=512)(Executable)
_mappings = MappingGuard(_executable.cache_clear)


def program_for(
    kernel: Kernel, static: tuple[Hashable, ...], arguments: Any, device: Any
) -> Executable:
    """The executable of ``block_program`` for NumPy arguments like these."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple((a.shape, a.dtype) for a in leaves)
    with _LOOKUP_LOCK:
        return _executable(kernel, static, structure, shapes, device, _brief_use.value)
