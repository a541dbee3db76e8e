"""Every verb, on a stream that lacks a character and on one that nobody reads."""

import io
import json
import os
import subprocess
import sys

import pytest

from jssr._cli.main import main
from tests.cases import JUTE

SIGMA = "\N{GREEK SMALL LETTER SIGMA}"
STUDY = f"""
replicates = 20
[model]
strength = "Exponential"
stress = "Exponential"
[[truths]]
name = "{SIGMA}"
strength = "Exponential(2)"
stress = "Exponential(1)"
[[designs]]
strength = "SRS(10)"
stress = "SRS(10)"
"""
VERBS = ["fit", "json", "rank", "study"]


@pytest.fixture
def commands(tmp_path):
    data, study = tmp_path / "data.csv", tmp_path / "study.toml"
    rows = "".join(f"{x},{y}\n" for x, y in zip(JUTE.strength, JUTE.stress, strict=True))
    data.write_text(f"{SIGMA},load\n{rows}", encoding="utf-8")
    study.write_text(STUDY, encoding="utf-8")
    columns = [str(data), "--strength", SIGMA, "--stress", "load"]
    return {
        "fit": ["fit", *columns],
        "json": ["fit", *columns, "--json"],
        "rank": ["rank", *columns, "--family", "Weibull", "--family", "Exponential"],
        "study": ["study", str(study)],
        "reproduce": ["reproduce", "deepthi"],
    }


@pytest.mark.parametrize("verb", VERBS)
def test_a_character_that_the_stream_lacks_is_escaped(verb, commands, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", stream)
    assert main(commands[verb]) == 0
    text = stream.buffer.getvalue().decode("cp1252")
    assert r"\u03c3" in text
    assert stream.errors == "strict"
    if verb == "json":
        assert SIGMA in str(json.loads(text))


def unread():
    reading, writing = os.pipe()
    os.close(reading)
    return open(writing, "w", encoding="utf-8")


@pytest.mark.parametrize("verb", [*VERBS, "reproduce"])
def test_a_reader_that_has_gone_is_no_error(verb, commands, monkeypatch, capsys):
    with unread() as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        assert main(commands[verb]) == 0
    assert "error" not in capsys.readouterr().err


def test_nor_is_it_when_python_exits():
    with unread() as stream:
        command = [sys.executable, "-m", "jssr", "--help"]
        done = subprocess.run(command, stdout=stream, stderr=subprocess.PIPE, check=False)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize(
    ("flags", "advice"), [([], ""), (["--draws", "9000"], " A smaller --draws may help.")]
)
def test_a_lack_of_memory_blames_only_flags_that_were_given(flags, advice, monkeypatch, capsys):
    def exhausted(options):
        raise MemoryError

    monkeypatch.setattr("jssr._cli.fit.run", exhausted)
    assert main(["fit", "data.csv", *flags]) == 2
    assert capsys.readouterr().err == f"jssr: error: out of memory.{advice}\n"
