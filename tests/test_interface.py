"""The public names, arguments, defaults and flags, against the list in ``interface.txt``.

Users' programs rest on every line of that list. After adding to the interface on purpose, rewrite
the list with ``python tests/test_interface.py``, and check that its diff takes nothing away.
"""

import argparse
import dataclasses
import enum
import inspect
import pydoc
import re
import typing
from pathlib import Path
from unittest import mock

import pytest

import jssr
from jssr._cli.main import main
from jssr._cli.parsing import Parser

STORED = Path(__file__).with_name("interface.txt")
PUBLIC = [getattr(jssr, name) for name in jssr.__all__]
CLASSES = [member for member in PUBLIC if inspect.isclass(member)]
PROTOCOLS = ("__call__", "__float__", "__getitem__", "__iter__", "__len__")


def arguments(function):
    """The signature without annotations, whose text depends on the versions of Python and JAX."""
    public = [p for p in inspect.signature(function).parameters.values() if p.name[0] != "_"]
    text = str(inspect.Signature([p.replace(annotation=p.empty) for p in public]))
    return re.sub(r"<class '[\w.]*\.(\w+)'>", r"\1", text)  # a default's module is private


def members(cls):
    """A description of each public member that jssr gives a class, by name."""
    described = {}
    for base in reversed(cls.__mro__):
        if not base.__module__.startswith("jssr"):
            continue
        for name in (*inspect.get_annotations(base), *vars(base)):
            if name.startswith("_") and name not in PROTOCOLS:
                continue
            member = inspect.getattr_static(cls, name, None)
            if issubclass(cls, enum.Enum):
                described[name] = f" = {cls[name].value}"
            elif callable(member) or isinstance(member, classmethod):
                described[name] = arguments(getattr(cls, name))
            else:
                described[name] = ""
    return described


def class_lines(name, cls):
    """What a class inherits unchanged from a public class is listed only there."""
    bases = [base for base in cls.__mro__[1:] if base in CLASSES or base.__module__ == "builtins"]
    nearest = [b for b in bases if not any(b in other.__mro__[1:] for other in bases)]
    extends = ", ".join(base.__name__ for base in nearest if base is not object)
    call = "" if issubclass(cls, BaseException | enum.Enum) else arguments(cls)
    yield f"class {name}{call}" + f" extends {extends}" * bool(extends)
    inherited = {item for base in nearest for item in members(base).items()}
    for member, description in sorted(members(cls).items() - inherited):
        yield f"    {name}.{member}{description}"


def module_lines(module):
    for name in sorted(module.__all__):
        member, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(member):
            yield from module_lines(member)
        elif inspect.isclass(member) and member is not typing.Any:
            yield from class_lines(path, member)
        elif inspect.isroutine(member) or hasattr(member, "__wrapped__"):
            yield f"def {path}{arguments(member)}"
        else:
            yield path


def command_parser():
    """The parser that ``main`` builds, taken when it is about to be used."""
    with (
        mock.patch.object(Parser, "parse_args", autospec=True, side_effect=SystemExit) as parse,
        pytest.raises(SystemExit),
    ):
        main([])
    return parse.call_args.args[0]


def flag_lines(parser):
    lines, verbs = [], {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            verbs = action.choices
            continue
        words = [parser.prog, " ".join(action.option_strings) or f"<{action.dest}>"]
        words += [f"nargs={action.nargs}"] * (action.nargs is not None)
        words += ["repeatable"] * isinstance(action, argparse._AppendAction)
        words += ["required"] * bool(action.required and action.option_strings)
        if action.choices:
            words.append(f"choices={','.join(map(str, action.choices))}")
        if action.default not in (None, argparse.SUPPRESS):
            words.append(f"default={action.default!r}")
        lines.append((action.option_strings, " ".join(words)))
    yield from (line for _, line in sorted(lines, key=lambda pair: pair[0]))
    for verb in sorted(verbs):
        yield from flag_lines(verbs[verb])


def interface():
    return [*module_lines(jssr), *flag_lines(command_parser())]


def test_the_interface_is_the_stored_one():
    present, stored = interface(), STORED.read_text().splitlines()
    assert [line for line in stored if line not in present] == [], "removed or changed"
    assert [line for line in present if line not in stored] == [], "not yet in interface.txt"
    assert present == stored


@pytest.mark.parametrize("cls", [cls for cls in CLASSES if issubclass(cls, jssr.Sample)])
def test_a_sample_class_shows_its_arguments(cls):
    names = list(inspect.signature(cls.__init__).parameters)[1:]
    assert list(inspect.signature(cls).parameters) == names
    heading = pydoc.plain(pydoc.render_doc(cls)).split(inspect.getdoc(cls).splitlines()[0])[0]
    assert all(name in heading for name in names)
    assert "*args" not in heading


def test_a_users_sample_class_shows_its_arguments():
    @dataclasses.dataclass(frozen=True)
    class Minima(jssr.Sample):
        values: list
        k: int = 2

        def terms(self):
            return jssr.Terms(self.values, density=1, above=self.k - 1)

    assert arguments(Minima) == "(values, k=2, *, design=None)"


if __name__ == "__main__":
    STORED.write_text("\n".join(interface()) + "\n")
