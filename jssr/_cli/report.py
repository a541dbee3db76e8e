"""One self-contained web page about a fit. All text is escaped, and the page loads nothing."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from html import escape
from typing import Any

import jssr
from jssr import plot
from jssr._api.display import TextTable
from jssr._cli.findings import Findings, families_of
from jssr.plot._common import new_figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem } h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #ddd }
p, li { overflow-wrap: anywhere }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem 1.2rem .2rem 0; text-align: left; white-space: nowrap }
thead th { border-bottom: 1px solid #888 }
.answer { font-size: 1.15rem; background: #eef5fa; padding: .6rem 1rem; border-radius: 6px }
.answer td { white-space: normal } .answer td + td { font-weight: 600 }
.warning { background: #fff4e5; border-left: 4px solid #d55e00; padding: .5rem 1rem }
.plots { display: grid;
  grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); gap: 1.5rem }
figure { margin: 0 } img { width: 100% } figcaption, footer { font-size: .9rem; color: #555 }
footer { margin-top: 2rem }
"""


def _table(rows: Sequence[Sequence[str]], left: int, header: bool = True) -> str:
    return f"<div class=scroll>{TextTable(rows, left, header).html()}</div>"


def _paragraphs(lines: Sequence[str], style: str = "") -> str:
    return "".join(f"<p{style and f' class={style}'}>{escape(line)}</p>" for line in lines if line)


def _figure(draw: Callable[..., Any], caption: str) -> str:
    figure, picture = new_figure(), io.BytesIO()
    try:
        draw(ax=figure.subplots())
    except jssr.JssrError as error:
        return (
            f"<figure><figcaption>{escape(caption)} Not drawn: "
            f"{escape(str(error))}</figcaption></figure>"
        )
    figure.savefig(picture, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return (
        f'<figure><img src="{source}" '
        f'alt="{escape(caption)}"><figcaption>{escape(caption)}</figcaption></figure>'
    )


def _figures(found: Findings) -> Iterator[str]:
    fit, result = found.fit, found.result
    about_r = {"system": found.system, "level": found.options.level}
    if fit is not None and fit._is_pair:
        yield _figure(
            partial(plot.interference, fit),
            "The fitted densities. The shaded area is the chance that one component fails.",
        )
    if isinstance(result, jssr.Posterior) and found.interval is not None:
        yield _figure(
            partial(plot.posterior, result, **about_r), "The posterior distribution of R."
        )
    elif fit is not None and fit.method == "mle":
        yield _figure(
            partial(plot.profile, fit, **about_r), "How well each value of R explains the data."
        )
    captions = {
        plot.cdf: "The fitted distribution functions over those of the data.",
        plot.probability: (
            "A probability plot. Points near the line mean a good fit; look at the low strengths "
            "and the high stresses."
        ),
        plot.histogram: "The fitted densities over histograms.",
        plot.hazard: "The fitted hazard rates.",
        plot.ttt: (
            "Total time on test: above the diagonal for a rising hazard, below it for a falling "
            "one."
        ),
    }
    if fit is not None:
        yield from (_figure(partial(draw, fit), caption) for draw, caption in captions.items())


def page(found: Findings) -> str:
    result = found.result
    parts = [
        "<h1>Stress-strength reliability</h1><p>R is the probability that strength exceeds "
        "stress.</p>",
        f"<div class=answer>{_table(found.headline(), 2, header=False)}</div>",
        _paragraphs(found.warnings, "warning"),
        f"<h2>Data</h2><ul>{''.join(f'<li>{escape(note)}</li>' for note in found.data.notes)}</ul>",
    ]
    if result is not None:
        families = "; ".join(map(": ".join, families_of(result.model).items()))
        parts += [
            "<h2>Model</h2>",
            _paragraphs([families, result._title()]),
            _table(result._parameter_rows(), 1 + isinstance(result, jssr.Posterior)),
        ]
        parts += [_paragraphs(result._remarks())] if isinstance(result, jssr.Fit) else []
    if found.fit is not None:
        tests = "" if found.goodness is None else _table(found.goodness_rows(), 2)
        parts += ["<h2>Checks</h2>", tests, _paragraphs(found.check_sentences())]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jssr.JssrWarning)  # they are at the top of the page already
        parts.append(f"<h2>Plots</h2><div class=plots>{''.join(_figures(found))}</div>")
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>Stress-strength reliability</title><style>{_STYLE}</style>"
    )
    body = "\n".join(parts)
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n<footer>jssr '
        f"{jssr.__version__}, seed {found.options.seed}</footer></body></html>\n"
    )
