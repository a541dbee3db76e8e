"""Every ``>>>`` example in the package's docstrings runs, and prints what it says."""

import doctest
import importlib
from pathlib import Path

import numpy as np
import pytest

import jssr

PACKAGE = Path(jssr.__file__).parent
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): text
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in (text := path.read_text(encoding="utf-8"))
}


@pytest.mark.parametrize("module", SOURCES)
def test_examples(module):
    scope = {"jssr": jssr, "np": np, "__name__": "example"}
    failed, tried = doctest.testmod(importlib.import_module(module), globs=scope, verbose=False)
    assert failed == 0
    assert tried == SOURCES[module].count(">>> ")
