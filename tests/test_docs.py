"""Every example in the README and the manual runs."""

import re
import shlex
from pathlib import Path

import pytest

import jssr
from jssr._cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)
    printed = capsys.readouterr().out
    assert printed
    assert not re.search(r"\bnan\b", printed)


@pytest.mark.filterwarnings("always::jssr.JssrWarning")
def test_the_worked_example_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / "example.md"
    exec(blocks(page, "python")[0], {})
    for command, shown in zip(blocks(page, "sh"), blocks(page, "text"), strict=True):
        assert main(shlex.split(command)[1:]) == 0
        printed = capsys.readouterr().out.splitlines()
        assert [line for line in shown.splitlines() if line not in printed] == []
    assert "Not drawn" not in (tmp_path / "rods.html").read_text(encoding="utf-8")


def test_the_study_file(tmp_path):
    (text,) = blocks(ROOT / "docs" / "studies.md", "toml")
    (tmp_path / "study.toml").write_text(text)
    table = jssr.read_study(tmp_path / "study.toml").run().table
    assert len(table) == 12
    assert table.failed.sum() == 0


def test_every_public_name_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in jssr.__all__ if not re.search(rf"[.`]{name}\b", manual)] == []
