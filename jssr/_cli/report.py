"""One self-contained web page about a fit. All text is escaped, and the page loads nothing."""

import base64
import hashlib
import io
import warnings
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

import jssr
from jssr._api.display import Paragraph, TextTable
from jssr._api.formatting import number
from jssr._cli import figures
from jssr._cli.answers import ReportedBounds
from jssr._cli.findings import Findings
from jssr._cli.parsing import is_given
from jssr._model.systems import Reliability
from jssr._samples.inputs import as_rows
from jssr._samples.rows import Rows
from jssr.plot._common import new_figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; margin-bottom: 0 }
h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #ddd; break-after: avoid }
p, li, dd { overflow-wrap: anywhere } p { margin: .5rem 0 }
.scroll { overflow-x: auto; margin: .8rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem 1.2rem .2rem 0 } thead th { border-bottom: 1px solid #888 }
.answers, .plots { display: grid; gap: 1rem; margin: 1rem 0 }
.answers { grid-template-columns: repeat(auto-fit, minmax(min(13rem, 100%), 1fr)) }
.answers div { background: #eef5fa; padding: .7rem 1rem; border-radius: 6px; break-inside: avoid }
.answers p { margin: 0 } .answers b { font-size: 1.5rem } .answers p:last-child { font-size: .9rem }
.warning { background: #fff4e5; border-left: 4px solid #d55e00; padding: .5rem 1rem }
.plots { grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); gap: 1.5rem }
figure { margin: 0; break-inside: avoid } img { width: 100% }
figcaption { font-size: .9rem; color: #555 }
dl { display: grid; grid-template-columns: auto 1fr; gap: .2rem 1rem } dd { margin: 0 }
"""
#: The resolution of any rasterised part of a plot. More is sharper, and makes the page larger.
_DPI = 200


def _html(paragraphs: Iterable[Paragraph], style: str = "") -> str:
    return "".join(
        f"<p{style and f' class={style}'}>{escape(part)}</p>"
        if isinstance(part, str)
        else f"<div class=scroll>{part.html()}</div>"
        for part in paragraphs
        if part
    )


def _figure(figure: figures.Figure) -> str:
    """A plot as an embedded SVG image, or the reason why it could not be drawn."""
    canvas, picture, caption = new_figure(), io.BytesIO(), escape(figure.caption)
    try:
        figure.draw(ax=canvas.subplots())
    except jssr.JssrError as error:
        reason = escape(str(error))
        return f"<figure><figcaption>{caption} Not drawn: {reason}</figcaption></figure>"
    canvas.savefig(picture, format="svg", dpi=_DPI, metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )


def _plots(plots: Iterable[figures.Figure]) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jssr.JssrWarning)  # they are at the top of the page already
        return f"<div class=plots>{''.join(map(_figure, plots))}</div>"


def _cards(findings: Findings) -> Iterator[tuple[str, str, str]]:
    """The headline results, each as its title, its value and its method."""
    (quantity, value, asked), unit, lower = findings.main, findings.data.unit, findings.lower
    by = f"by {findings.estimation.estimator.title}"

    def card(bounds: ReportedBounds, shown: str) -> tuple[str, str, str]:
        title = f"{100 * bounds.level:g}% {bounds.kind} for {quantity.name}"
        return title, shown, f"by {bounds.how}"

    yield (
        "Reliability R" if quantity.name == "R" else quantity.name,
        quantity.shown(value, unit),
        by,
    )
    if quantity.is_probability:
        yield f"Failure probability, 1 - {quantity.name}", f"{findings.failure:.4g}", by
    if lower is not None:
        title, shown, how = card(lower, quantity.shown(lower.ends.lower, unit))
        most = f"; the failure probability is then at most {findings.most_failure:.4g}"
        yield title, shown, how + most * quantity.is_probability
    is_requested = any(is_given(findings.options, flag) for flag in ("interval", "side"))
    if is_requested and asked is not None and asked != lower:
        yield card(asked, quantity.words(asked.ends, asked.side, unit))


def _lead(findings: Findings) -> str:
    """The top of the page: the headline results, what they assume, and the warnings."""
    target, comparison = findings.main.quantity.target, findings.comparison
    about = [f"R is the reliability of {target!r}."] * isinstance(target, Reliability)
    about += ["R is the probability that strength exceeds stress."] * (target is None)
    if findings.lower is None:
        about.append("This method gives no bound; --method quadrature or nuts does.")
    elif findings.estimation.result is not None:
        about.append("The bounds assume that the families are right.")
    cards = "".join(
        f"<div><p>{title}</p><p><b>{value}</b></p><p>{method}</p></div>"
        for title, value, method in (map(escape, card) for card in _cards(findings))
    )
    lines = [f"The {line}." for line in findings.test_lines()]
    if comparison is not None and (conclusion := comparison.conclusion(findings.data.unit)):
        lines.append(
            f"The {conclusion[0]} {'; '.join(map(str.strip, conclusion[1:-1]))}. {conclusion[-1]}"
        )
    messages = [*findings.data._warnings, *findings.warnings]
    return (
        f"{_html([' '.join(about)])}<div class=answers>{cards}</div>"
        f"{_html([*findings.others_table(), *lines])}{_html(messages, 'warning')}"
    )


def _sample_row(label: str, rows: Rows) -> tuple[str, ...]:
    """A sample's row in the table of data. Moments are given only for a representative sample."""
    terms = rows.terms
    x = np.concatenate([ends[terms.seen] for ends in (terms.x, terms.upper) if ends is not None])
    exact, values = round(float(terms.density.sum())), terms.x[terms.seen]
    has_moments = rows.representative and len(values) > 1
    moments = (values.mean(), values.std(ddof=1)) if has_moments else (np.nan, np.nan)
    counts = map(str, (rows.units[0], rows.units[0] - exact))
    return label, rows.title or "Complete", *counts, *map(number, (x.min(), x.max(), *moments))


def _data(findings: Findings) -> str:
    samples: dict[str, Any] = {}
    for side, side_data in findings.estimation.problem.samples.items():
        by_label = (
            {f"{side}[{n}]": s for n, s in enumerate(side_data)}
            if isinstance(side_data, list)
            else {side: side_data}
        )
        samples |= {label: sample for label, sample in by_label.items() if sample is not None}
    header = ("sample", "kind", "n", "censored", "least", "greatest", "mean", "std. deviation")
    table = TextTable([header, *map(_sample_row, samples, as_rows(samples, False))], 2)
    unit = [f"The values are in {findings.data.unit}."] * bool(findings.data.unit)
    notes = (f"<li>{escape(note)}</li>" for note in findings.data._plain_notes)
    return f"{_html([table, *unit])}<ul>{''.join(notes)}</ul>"


def _record(findings: Findings) -> str:
    """What is needed to repeat the analysis: the command, version, seed and files' checksums."""
    options = findings.options
    facts = {
        "Command": options.command,
        "Date": datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        "Version": f"jssr {jssr.__version__}",
        "Seed": str(options.seed),
    }
    entries = list(facts.items())
    for name in (options.file, options.stress_file):
        if name not in (None, "-") and Path(name).is_file():
            with Path(name).open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            entries.append(("SHA-256", f"{digest} {name}"))
    rows = (f"<dt>{key}</dt><dd><code>{escape(value)}</code></dd>" for key, value in entries)
    return f"<dl>{''.join(rows)}</dl>"


def _sections(findings: Findings) -> Iterator[tuple[str, str]]:
    result, fit, unit = findings.estimation.result, findings.fit, findings.data.unit
    yield "Data", _data(findings)
    if result is not None:
        yield "Model", _html(result._summary())
    if fit is not None:
        caveat = [
            f"These are of the fit by {fit._fits.criterion._title}, not of the estimate above."
        ]
        paragraphs = (
            caveat * (not findings.estimation.estimator.plugs_in) + findings.checks.paragraphs
        )
        yield (
            "Checks",
            _html(paragraphs) + _plots(figures.of_the_fit(fit, findings.options.level, unit)),
        )
    if findings.comparison is not None:
        yield "Other families", _html(findings.comparison.tables(unit))
    yield "Record", _record(findings)


def page(findings: Findings) -> str:
    title = "Strength" if findings.estimation.problem.alone else "Stress-strength reliability"
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{title}</title><style>{_STYLE}</style>"
    )
    parts = [f"<h1>{title}</h1>", _lead(findings), _plots(figures.of_the_answer(findings))]
    parts += [f"<h2>{heading}</h2>{body}" for heading, body in _sections(findings)]
    body = "\n".join(parts)
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
