"""``help`` on a public name says what it takes and returns, and the reference lists it."""

import inspect
import re
from functools import cached_property
from pathlib import Path

import pytest

import jssr

MODULES = (jssr, jssr.datasets, jssr.plot, jssr.special, jssr.testing)
#: Only jssr builds these, so their constructors are not public.
BUILT_BY_JSSR = (
    jssr.DistributionFit,
    jssr.Fit,
    jssr.Fits,
    jssr.MannWhitney,
    jssr.OrderedSample,
    jssr.Posterior,
    jssr.PosteriorDensity,
    jssr.Posteriors,
    jssr.Status,
    jssr.StudyResult,
    jssr.TargetEstimate,
    jssr.TargetPosterior,
)


def members(cls):
    """The public methods and properties that a class has from jssr."""
    for base in cls.__mro__:
        for name, member in vars(base).items() if base.__module__.startswith("jssr") else ():
            is_member = inspect.isroutine(member) or isinstance(member, property | cached_property)
            if is_member and not name.startswith("_"):
                yield name


def public():
    for module in MODULES:
        for name in module.__all__:
            thing = getattr(module, name)
            if callable(thing) and thing is not jssr.Parameter:
                yield f"{module.__name__}.{name}", thing
                for member in members(thing) if inspect.isclass(thing) else ():
                    yield f"{module.__name__}.{name}.{member}", getattr(thing, member)


def section(doc, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?)+)", doc, re.MULTILINE)
    return found[1] if found else ""


def entries(doc, title):
    return set(re.findall(r"^    \*{0,2}(\w+): \S", section(doc, title), re.MULTILINE))


def signature_of(thing):
    if inspect.isclass(thing) and issubclass(thing, jssr.Sample):  # its metaclass hides it
        return inspect.signature(thing.__init__)
    return inspect.signature(thing)


def faults(thing):
    doc = thing.__doc__ if inspect.isclass(thing) else inspect.getdoc(thing)
    if not doc:
        return ["no docstring"]
    if not callable(thing) or thing in BUILT_BY_JSSR:
        return []
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return []
    doc, signature = inspect.cleandoc(doc), signature_of(thing)
    taken = {name for name in signature.parameters if name != "self" and name[0] != "_"}
    arguments = entries(doc, "Args")
    found = [f"{n} is not described" for n in taken - arguments - entries(doc, "Attributes")]
    found += [f"{name} is not a parameter" for name in arguments - taken]
    gives = not inspect.isclass(thing) and signature.return_annotation is not None
    return found + ["nothing on what it returns"] * (gives and not section(doc, "Returns"))


def test_every_public_name_is_documented():
    everything = dict(public())
    assert {"jssr.Fit.interval", "jssr.Posterior.params", "jssr.plot.cdf"} <= everything.keys()
    assert {name: found for name, thing in everything.items() if (found := faults(thing))} == {}


@pytest.mark.parametrize(
    ("doc", "fault"),
    [
        (None, "no docstring"),
        ("Twice x.\n\nReturns:\n    2 x.", "x is not described"),
        ("Twice.\n\nArgs:\n    x: Any.", "nothing on what it returns"),
        ("Twice.\n\nArgs:\n    x: Any.\n    y: Any.\n\nReturns:\n    2 x.", "y is not a parameter"),
    ],
)
def test_a_gap_is_noticed(doc, fault):
    def twice(x):
        return 2 * x

    twice.__doc__ = doc
    assert faults(twice) == [fault]


def test_the_reference_shows_every_public_name():
    page = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    shown = set(re.findall(r"^::: jssr\.(\w+)", page, re.MULTILINE))
    assert set(jssr.__all__) - shown == set()
