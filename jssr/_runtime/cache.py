"""A cache of compiled kernels on disk, so that a new process need not trace or compile them.

An executable's key is a hash of its program text and its constants. It is not stored at all unless
those can be shown to determine it. A kernel made only of jssr's code and of traced formulas also
gets an *alias*: a key hashed from its description, which can be looked up without tracing.

The files hold machine code, so the folder is used only if it belongs to the user and nobody else
can write to it. Every failure to read or write is a cache miss, and an entry that fails to run is
deleted.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import re
import sys
import tempfile
import threading
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np

from jssr._runtime.user_code.programs import array_digest

#: The oldest entries are deleted when the folder grows past this many bytes.
_MAX_BYTES = 500 * 2**20
_SUFFIX = ".kernel"
#: Part of every key. Raise it when keys change their meaning, so that older entries are not read.
_KEY_VERSION = 2
_LOG_LOCK = threading.Lock()


def folder() -> Path | None:
    """The cache's folder; ``None`` if ``JSSR_CACHE_DIR`` is empty or the folder is not private."""
    root = os.environ.get("JSSR_CACHE_DIR")
    if root is None:
        from platformdirs import user_cache_dir

        try:
            root = user_cache_dir("jssr", appauthor=False)
        except (RuntimeError, KeyError, OSError):  # there is no home directory
            return None
        if not os.path.isabs(root):  # likewise: the ~ could not be expanded
            return None
    if not root:
        return None
    path = Path(root) / "kernels"
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except OSError:
        return None
    is_private = not hasattr(os, "getuid") or (
        status.st_uid == os.getuid() and not status.st_mode & 0o022
    )
    return path if is_private else None


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def installed(package: str) -> str | None:
    """A package's version, without importing it."""
    from importlib import metadata

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


@cache
def machine() -> str:
    """A digest of what, besides the program, decides the machine code: processor and versions."""
    processor = platform.machine() + platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = sys.version, jax.__version__, jaxlib.version.__version__, np.__version__
    return _digest(
        processor, versions, installed("numpyro"), installed("jaxopt"), os.environ.get("XLA_FLAGS")
    )


def _source_digest() -> str:
    """A digest of the names, sizes and times of jssr's source files."""
    package = Path(__file__).parents[1]
    stamps = [(str(path), path.stat()) for path in sorted(package.rglob("*.py"))]
    return _digest([(path, status.st_size, status.st_mtime_ns) for path, status in stamps])


# Taken at import: the files may change while this process runs the code that it loaded.
_SOURCE_DIGEST = _source_digest()


def _target(device: Any) -> tuple[object, ...]:
    return _KEY_VERSION, machine(), device.client.platform_version, device.device_kind, device.id


def _separate_constants(lowered: Any) -> list[Any]:
    """The arrays that JAX keeps out of a program's text and stores beside its executable.

    From JAX 0.12 those are the closed-over arrays of more than 1 kB. No public call lists them.
    """
    return list(getattr(getattr(lowered, "_lowering", None), "const_args", ()))


def _content_digest(lowered: Any) -> str | None:
    """A hash of all that a lowered program computes with; ``None`` if some of it is hidden."""
    text, constants = lowered.as_text(), _separate_constants(lowered)
    signature = re.search(r"func\.func public @main\(.*", text)
    if signature is None or re.search(r"__elided__|custom_call @\S*callback", text):
        return None
    # Each input of the program must be either an argument of the call or a constant hashed here.
    inputs = len(re.findall(r"%arg\d+:", signature[0]))
    if inputs != lowered.in_tree.num_leaves + len(constants):
        return None
    return _digest(text, str(lowered.out_tree), list(map(array_digest, constants)))


@cache
def _digests_see_constants() -> bool:
    """Whether, on this JAX, a change to one element of a closed-over array changes the digest."""

    def digest(table: np.ndarray) -> str | None:
        return _content_digest(jax.jit(lambda x: jax.lax.mul(x, table)).lower(np.float64(1)))

    table = np.arange(2.0**14)  # 128 kB, far more than any JAX has left out of the text
    edited = np.where(table == len(table) // 2, -1.0, table)
    return digest(table) != digest(edited)


def program_key(lowered: Any, options: object, device: Any) -> str | None:
    """The key of a lowered program, or ``None`` if it might be another program's key too."""
    content = _content_digest(lowered) if folder() and _digests_see_constants() else None
    return content and _digest(content, options, _target(device))


def description_key(description: str, device: Any) -> str:
    """The key of an alias. Any change to jssr's source or to JAX's settings changes it."""
    settings = sorted((name, str(value)) for name, value in jax.config.values.items())
    return _digest(description, settings, _SOURCE_DIGEST, _target(device))


def _read(key: str) -> bytes:
    cache_folder = folder()
    if cache_folder is None:
        raise FileNotFoundError(key)
    path = cache_folder / f"{key}{_SUFFIX}"
    content = zlib.decompress(path.read_bytes())  # its checksum catches a damaged file
    path.touch()
    return content


def _write(key: str, content: bytes) -> None:
    """Write an entry atomically, and then delete the least recently used ones if over the limit."""
    cache_folder = folder()
    if cache_folder is None:
        return
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=cache_folder) as scratch:
        draft = Path(scratch) / key
        draft.write_bytes(zlib.compress(content, 1))
        draft.replace(cache_folder / f"{key}{_SUFFIX}")
        entries = sorted(
            (s.st_mtime, s.st_size, path)
            for path in cache_folder.glob(f"*{_SUFFIX}")
            for s in [path.stat()]
        )
        excess = sum(size for _, size, _ in entries) - _MAX_BYTES
        for _, size, path in entries:
            if excess > 0:
                path.unlink()
                excess -= size


@contextlib.contextmanager
def _without_spurious_log() -> Iterator[None]:
    """Silence XLA's log while old versions load an executable.

    On a processor with AVX-512 they take two tuning hints for missing instructions, and log pages
    about it (openxla/xla issue 44565). The instruction set is already part of every key here.
    """
    user_set_level = jax.config.values["jax_logging_level"] not in (None, "NOTSET")
    if user_set_level or jaxlib.version.__version_info__ >= (0, 12):
        yield
        return
    from jaxlib.utils import absl_set_min_log_level

    user_level = os.environ.get("TF_CPP_MIN_LOG_LEVEL", "")
    with _LOG_LOCK:
        absl_set_min_log_level(3)
        try:
            yield
        finally:
            absl_set_min_log_level(int(user_level) if user_level.isdigit() else 0)


def load(key: str, inputs: Any, device: Any) -> Any:
    """The executable under a key or an alias, for arguments like these; or ``None``."""
    from jax.experimental.serialize_executable import deserialize_and_load

    try:
        entry = pickle.loads(_read(key))
        code, outputs = pickle.loads(_read(entry)) if isinstance(entry, str) else entry
        with _without_spurious_log():
            return deserialize_and_load(
                code, inputs, outputs, backend=device.client, execution_devices=[device]
            )
    except Exception:
        return None


class _CompileEvents(threading.local):
    from_jaxs_cache = False


_compile_events = _CompileEvents()


def _record_event(event: str, **_: object) -> None:
    _compile_events.from_jaxs_cache |= event == "/jax/compilation_cache/cache_hits"


jax.monitoring.register_event_listener(_record_event)


def compile_and_save(key: str, lowered: Any, options: Any) -> Any:
    """Compile a lowered program, and store the executable under ``key``.

    One that comes from JAX's own cache is not stored: serialised, it would lack its machine code.
    """
    from jax.experimental.serialize_executable import serialize

    _compile_events.from_jaxs_cache = False
    compiled = lowered.compile(options)
    if not _compile_events.from_jaxs_cache:
        with contextlib.suppress(Exception):
            code, _, outputs = serialize(compiled)
            _write(key, pickle.dumps((code, outputs)))
    return compiled


def discard(keys: list[str]) -> None:
    """Delete entries, and those that they are aliases of."""
    cache_folder = folder()
    if cache_folder is None:
        return
    for key in keys:
        with contextlib.suppress(Exception):
            if isinstance(entry := pickle.loads(_read(key)), str):
                discard([entry])
        with contextlib.suppress(OSError):
            (cache_folder / f"{key}{_SUFFIX}").unlink()


def alias(name: str, key: str) -> None:
    """Store ``name`` as another key for the entry under ``key``."""
    _write(name, pickle.dumps(key))
