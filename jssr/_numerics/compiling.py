"""Compile a kernel for one shape of block, once."""

import threading
from collections.abc import Callable, Hashable, Iterator
from functools import cache, lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp

from jssr._numerics import cache as store
from jssr._numerics.arrays import Array
from jssr._numerics.tracing import explained

Kernel = Callable[..., Any]
_SHORT_ROW = 1024
_LOCKS = [threading.Lock() for _ in range(61)]


def takes_chunks(kernel: Kernel) -> Kernel:
    """Mark a kernel that is given a whole chunk of rows, and vectorises over them itself."""
    kernel.takes_chunks = True  # type: ignore[attr-defined]
    return kernel


def block_program(kernel: Kernel, static: tuple[Hashable, ...]) -> Kernel:
    """The function that is compiled: ``kernel`` on the first ``count`` chunks of a block."""

    def program(count: Array, shared: Any, block: Any) -> Any:
        @jax.jit
        def run_chunk(index: Array, shared: Any, block: Any) -> Any:
            rows = jax.tree.map(lambda leaf: leaf[index], block)
            run = partial(kernel, *static, shared)
            return run(*rows) if hasattr(kernel, "takes_chunks") else jax.vmap(run)(*rows)

        def body(index: Array, results: Any) -> Any:
            chunk = run_chunk(index, shared, block)
            update = partial(jax.lax.dynamic_update_index_in_dim, index=index, axis=0)
            return jax.tree.map(update, results, chunk)

        chunks = jax.tree.leaves(block)[0].shape[0]
        shapes = run_chunk.eval_shape(count, shared, block)
        empty = jax.tree.map(lambda leaf: jnp.zeros((chunks, *leaf.shape), leaf.dtype), shapes)
        return jax.lax.fori_loop(jnp.zeros_like(count), count, body, empty)

    program.__name__ = kernel.__name__
    return program


@cache
def _cpu_options(long_rows: bool) -> dict[str, Any]:
    """Those of our compiler options that this version of XLA still has."""
    passes = ["cse_barrier_expander"]  # in older versions it undoes ``materialised``
    if not long_rows:
        passes.append("tree_reduction_rewriter")  # a short sum is accurate in one loop
    wanted: dict[str, Any] = {
        "xla_backend_optimization_level": 1,  # compiles twice as fast, and runs no slower
        "xla_cpu_use_fusion_emitters": False,  # the older emitters compile a third faster
        "xla_cpu_experimental_ynn_fusion_type": "",  # slower here, and once gave wrong rows
        "xla_disable_hlo_passes": ",".join(passes),
    }
    probe = jax.jit(lambda: None).lower()
    accepted = {}
    for name, value in wanted.items():
        try:
            probe.compile({name: value})
            accepted[name] = value
        except jax.errors.JaxRuntimeError:
            continue
    return accepted


def _parts(value: Any) -> Iterator[Any]:
    """Every class, function and plain value that a static argument or a pytree structure holds."""
    if isinstance(value, jax.tree_util.PyTreeDef):
        yield from _parts((value.node_data(), value.children()))
    elif isinstance(value, tuple | list):
        yield type(value), len(value)
        for item in value:
            yield from _parts(item)
    elif hasattr(value, "__dataclass_fields__") and not isinstance(value, type):
        yield from _parts((type(value), *vars(value).values()))
    else:
        yield value


def _description(*ingredients: Any) -> str | None:
    """Text that fixes the program, or ``None`` if code from outside jssr goes into it."""
    words = []
    for part in _parts(ingredients):
        item, length = part if isinstance(part, tuple) else (part, None)
        if callable(item) and str(getattr(item, "__module__", "")).partition(".")[0] in (
            "jssr",
            "builtins",
        ):
            name = getattr(item, "__qualname__", "<unnamed>")
            if "<" in name:
                return None
            words.append(f"{item.__module__}.{name}:{length}")
        elif item is None or isinstance(item, bool | int | float | str):
            words.append(repr(item))
        else:
            return None
    return " ".join(words)


def _on(device: Any) -> Any:
    """The sharding for one device, whose constructor newer versions of JAX have renamed."""
    newer = hasattr(jax.sharding, "make_single_device_sharding")
    name = "make_single_device_sharding" if newer else "SingleDeviceSharding"
    return getattr(jax.sharding, name)(device)


@lru_cache(maxsize=512)
def _compiled(
    kernel: Kernel, static: tuple[Hashable, ...], structure: Any, shapes: Any, device: Any
) -> Any:
    sharding = _on(device)
    arguments = structure.unflatten(jax.ShapeDtypeStruct(*s, sharding=sharding) for s in shapes)
    inputs = jax.tree.structure((arguments, {}))
    description = _description(kernel, static, structure, str(shapes))
    name = None if description is None else store.description_key(description, device)
    if name is not None and (found := store.load(name, inputs, device)) is not None:
        return found
    with explained():
        lowered = jax.jit(block_program(kernel, static), keep_unused=True).lower(*arguments)
    long_rows = any(size > _SHORT_ROW for shape, _ in shapes for size in shape)
    options = _cpu_options(long_rows) if device.platform == "cpu" else None
    key = store.program_key(f"{lowered.as_text()}{lowered.out_tree}", options, device)
    program = store.load(key, inputs, device)
    if program is None:
        program = lowered.compile(options)
        store.save(key, program)
    if name is not None:
        store.alias(name, key)
    return program


def _lock_for(*key: Hashable) -> threading.Lock:
    """Threads that want the same program wait for one compilation; others compile side by side."""
    return _LOCKS[hash(key) % len(_LOCKS)]


def program_for(kernel: Kernel, static: tuple[Hashable, ...], arguments: Any, device: Any) -> Any:
    """The executable of ``block_program`` for NumPy arguments like these."""
    leaves, structure = jax.tree.flatten(arguments)
    with _lock_for(kernel, static, structure):
        return _compiled(
            kernel, static, structure, tuple((a.shape, a.dtype) for a in leaves), device
        )
