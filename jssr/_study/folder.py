"""A study's output folder: finished work, written so that no interruption can lose or damage it.

``study.json`` holds the format's version, the definition, the outline of the tables and the
library versions; format 2 has digests of a user's traced code where 1 had those of its source.
``chunks/CELL-FIRST-STOP.json`` holds the tallies of one chunk. A file is written under a temporary
name, flushed to the disk and then renamed, so it is whole or absent.
"""

import contextlib
import json
import os
import platform
import warnings
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from jssr._errors import InputError, JssrError, JssrWarning
from jssr._study.plan import Chunk, Plan
from jssr._study.sameness import (
    differences,
    is_settled_by_digests,
    provenance,
    recomputed_differences,
)
from jssr._study.tallies import SUMS
from jssr._version import __version__

FORMAT = 2
_MANIFEST, _LOCK, _DRAFT = "study.json", "lock", ".draft"


def versions() -> dict[str, str]:
    """The versions of jssr, Python and the libraries that can affect a study's numbers."""
    libraries = ("jax", "jaxlib", "numpy", "numpyro", "scipy")
    return {
        "jssr": __version__,
        "python": platform.python_version(),
        **{name: version(name) for name in libraries},
    }


def write_whole(path: Path, text: str) -> None:
    """Write a file atomically: under a temporary name, flushed to the disk, and then renamed."""
    draft = path.with_name(path.name + _DRAFT)
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise JssrError(
            f"Could not write {path}: {error.strerror}. The work saved so far is safe; "
            "mend that and run the same study again to resume."
        ) from error


def read_manifest(folder: Path) -> dict[str, Any]:
    """The contents of ``study.json``. Raise unless this version of jssr can read its format."""
    path = folder / _MANIFEST
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        file_format, _, _ = manifest["format"], manifest["definition"], manifest["outline"]
    except FileNotFoundError:
        raise InputError(f"{folder} holds no study: it has no {_MANIFEST}.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is not the record of a jssr study. Choose another folder."
        ) from None
    if file_format not in range(1, FORMAT + 1):
        raise InputError(
            f"{folder} is in format {file_format}, and this jssr reads 1 to {FORMAT}. Upgrade jssr."
        )
    return dict(manifest)


def read_chunks(folder: Path, rows: int) -> Iterator[tuple[Chunk, np.ndarray]]:
    """The finished chunks. One that cannot be read is reported and counts as not done."""
    for path in sorted(folder.glob("chunks/*.json")):
        try:
            record = json.loads(path.read_text(encoding="utf-8"))
            chunk, sums = (
                Chunk(*record["chunk"]),
                np.array(record["sums"], float).reshape(rows, len(SUMS)),
            )
            if path.name != _file_name(chunk):
                raise ValueError(path.name)
        except (ValueError, KeyError, TypeError):
            warnings.warn(
                f"{path} is damaged or misnamed, and is not used.", JssrWarning, stacklevel=2
            )
        else:
            yield chunk, sums


def _file_name(chunk: Chunk) -> str:
    return f"{chunk.cell}-{chunk.first}-{chunk.stop}.json"


def write_chunk(folder: Path, chunk: Chunk, sums: np.ndarray) -> None:
    # As text, so that a sum which has overflowed is still valid JSON.
    record = {
        "format": FORMAT,
        "chunk": chunk,
        "sums": [list(map(repr, row)) for row in sums.tolist()],
    }
    write_whole(folder / "chunks" / _file_name(chunk), json.dumps(record))


def record_of(plan: Plan) -> dict[str, Any]:
    """What ``study.json`` holds."""
    return {
        "format": FORMAT,
        "definition": plan.definition(),
        "outline": plan.outline(),
        "versions": versions(),
        **provenance(plan),
    }


def _manifest_if_any(folder: Path) -> dict[str, Any] | None:
    """The folder's manifest, or ``None`` if it is empty. Raise if it holds only other files."""
    if (folder / _MANIFEST).exists():
        return read_manifest(folder)
    if any(path.name not in (_LOCK, _MANIFEST + _DRAFT) for path in folder.iterdir()):
        raise InputError(f"{folder} holds other files and no study. Choose a new or empty folder.")
    return None


def _work_so_far(folder: Path, manifest: dict[str, Any], plan: Plan) -> dict[Chunk, np.ndarray]:
    """The sums of the finished chunks. Raise if they belong to a different study."""
    done = dict(read_chunks(folder, len(manifest["outline"]["rows"])))
    if changed := differences(plan, manifest):
        raise InputError(
            f"{folder} holds a different study (it differs in: {', '.join(changed)}). Choose "
            "another folder."
        )
    if not is_settled_by_digests(plan, manifest) and (
        changed := recomputed_differences(plan, manifest, done)
    ):
        raise InputError(
            f"{folder} holds a different study: some of its work was recomputed, and differs in "
            f"{', '.join(changed)}. Either your code was edited, or the version of jssr that "
            "began it gave other numbers; with JAX 0.12, an earlier version's kernel cache could "
            "give wrong ones. Run the study afresh in another folder."
        )
    if manifest["versions"] != versions():
        warnings.warn(
            f"{folder} was begun with other library versions: {manifest['versions']}.",
            JssrWarning,
            stacklevel=5,
        )
    return done


@contextlib.contextmanager
def claimed(folder: Path, plan: Plan) -> Iterator[dict[Chunk, np.ndarray]]:
    """Hold a folder for one run of a study, and give the chunks that it has finished.

    The system frees the lock however the process ends.
    """
    from filelock import FileLock, Timeout

    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. The output of a study is a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    _manifest_if_any(folder)  # before anything, even a lock, is put in an unrelated folder
    try:
        lock = FileLock(folder / _LOCK).acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"{folder} is in use by another run. Wait for it, or choose another folder."
        ) from None
    with lock:
        manifest = _manifest_if_any(folder)
        if manifest is None:
            write_whole(folder / _MANIFEST, json.dumps(record_of(plan), indent=1))
        done = {} if manifest is None else _work_so_far(folder, manifest, plan)
        (folder / "chunks").mkdir(exist_ok=True)
        yield done
