"""Labels stay text in every form of a table."""

import csv
import io
import shutil
import subprocess

import pandas as pd
import pytest

from jssr._study import export, latex


def table(labels):
    columns = {"truth": labels, "design": labels, "true_r": 0.5}
    for name in export._STATISTICS:
        columns |= {name: -0.25, f"{name}_mcse": 0.01}
    return pd.DataFrame(columns | dict.fromkeys(export._COUNTS, 0))


BREAKS = ["a\r=1+1", "a\nb", 'say "a"\r\nb', "a\u2028b", "a\x1b[2Jb"]


def test_a_label_starts_no_new_row():
    text = export.as_csv(table(BREAKS))
    assert [row[0] for row in csv.reader(io.StringIO(text, newline=""))] == ["truth", *BREAKS]
    assert text.endswith("0\n")
    for form in (export.as_markdown, export.as_latex, export.as_text):
        text = form(table(BREAKS))
        assert len(text.splitlines()) == len(form(table(list("abcde"))).splitlines())
        assert "\x1b" not in text


def test_markdown_has_no_live_mathematics_or_strikethrough():
    assert r"| \$5 to \$6 \~\~x\~\~ a\^2\^ |" in export.as_markdown(table(["$5 to $6 ~~x~~ a^2^"]))


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        ("θ ≤ 2", r"$\theta$ $\leq$ 2"),
        ("θ\u0302₁", r"$\hat{\theta}$\textsubscript{1}"),
        ("5 µm²", r"5 $\mu$m\textsuperscript{2}"),
        ("Fréchet--Weiß", r"Fr\'{e}chet-{}-Wei\ss{}"),
        ("中", r"\ifdefined\Umathcode{中}\else{[U+4E2D]}\fi{}"),
    ],
)
def test_latex_commands(label, expected):
    assert latex.escaped(label) == expected


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_whatever_the_labels(tmp_path):
    codes = [*range(0x500), *range(0x1E00, 0x2300), 0x4E2D, 0xFF04, 0xFF3C, 0x1D703, 0x1F600]
    labels = ["".join(map(chr, codes[n : n + 40])) for n in range(0, len(codes), 40)]
    body = export.as_latex(table([*labels, "\\\u0301 %\u0328 }\u0302"]))
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text(f"{preamble}\n{body}\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert done.returncode == 0, done.stdout[-800:]
