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
from jssr._cli.answers import Bounds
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


def _html(paragraphs: Iterable[Paragraph], style: str = "") -> str:
    return "".join(
        f"<p{style and f' class={style}'}>{escape(part)}</p>"
        if isinstance(part, str)
        else f"<div class=scroll>{part.html()}</div>"
        for part in paragraphs
        if part
    )


def _figure(figure: figures.Figure) -> str:
    canvas, picture, caption = new_figure(), io.BytesIO(), escape(figure.caption)
    try:
        figure.draw(ax=canvas.subplots())
    except jssr.JssrError as error:
        reason = escape(str(error))
        return f"<figure><figcaption>{caption} Not drawn: {reason}</figcaption></figure>"
    canvas.savefig(picture, format="svg", dpi=200, metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )


def _plots(each: Iterable[figures.Figure]) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jssr.JssrWarning)  # they are at the top of the page already
        return f"<div class=plots>{''.join(map(_figure, each))}</div>"


def _cards(found: Findings) -> Iterator[tuple[str, str, str]]:
    """Each has what it is, its value, and its method."""
    (quantity, value, asked), unit, lower = found.main, found.data.unit, found.lower
    by = f"by {found.estimator.title}"

    def of(bounds: Bounds, shown: str) -> tuple[str, str, str]:
        title = f"{100 * bounds.level:g}% {bounds.kind} for {quantity.name}"
        return title, shown, f"by {bounds.how}"

    yield (
        "Reliability R" if quantity.name == "R" else quantity.name,
        quantity.shown(value, unit),
        by,
    )
    if quantity.is_probability:
        yield f"Failure probability, 1 - {quantity.name}", f"{found.failure:.4g}", by
    if lower is not None:
        title, shown, how = of(lower, quantity.shown(lower.ends.lower, unit))
        most = f"; the failure probability is then at most {found.most_failure:.4g}"
        yield title, shown, how + most * quantity.is_probability
    given = any(is_given(found.options, flag) for flag in ("interval", "side"))
    if given and asked is not None and asked != lower:
        yield of(asked, quantity.words(asked.ends, asked.side, unit))


def _lead(found: Findings) -> str:
    target, comparison = found.main.quantity.target, found.comparison
    about = [f"R is the reliability of {target!r}."] * isinstance(target, Reliability)
    about += ["R is the probability that strength exceeds stress."] * (target is None)
    if found.lower is None:
        about.append("This method gives no bound; --method quadrature or nuts does.")
    elif found.estimator.result is not None:
        about.append("The bounds assume that the families are right.")
    cards = "".join(
        f"<div><p>{title}</p><p><b>{value}</b></p><p>{method}</p></div>"
        for title, value, method in (map(escape, card) for card in _cards(found))
    )
    lines = [f"The {line}." for line in found.test_lines()]
    if comparison is not None and (said := comparison.conclusion(found.data.unit)):
        lines.append(f"The {said[0]} {'; '.join(map(str.strip, said[1:-1]))}. {said[-1]}")
    messages = [*found.data._warnings, *found.warnings]
    return (
        f"{_html([' '.join(about)])}<div class=answers>{cards}</div>"
        f"{_html([*found.others_table(), *lines])}{_html(messages, 'warning')}"
    )


def _sample_row(label: str, rows: Rows) -> tuple[str, ...]:
    terms = rows.terms
    x = np.concatenate([own[terms.seen] for own in (terms.x, terms.upper) if own is not None])
    exact, plain = round(float(terms.density.sum())), terms.x[terms.seen]
    known = rows.representative and len(plain) > 1
    moments = (plain.mean(), plain.std(ddof=1)) if known else (np.nan, np.nan)
    counts = map(str, (rows.units[0], rows.units[0] - exact))
    return label, rows.title or "Complete", *counts, *map(number, (x.min(), x.max(), *moments))


def _data(found: Findings) -> str:
    samples: dict[str, Any] = {}
    for side, own in found.estimator.problem.samples.items():
        each = (
            {f"{side}[{n}]": s for n, s in enumerate(own)} if isinstance(own, list) else {side: own}
        )
        samples |= {label: sample for label, sample in each.items() if sample is not None}
    header = ("sample", "kind", "n", "censored", "least", "greatest", "mean", "std. deviation")
    table = TextTable([header, *map(_sample_row, samples, as_rows(samples, False))], 2)
    unit = [f"The values are in {found.data.unit}."] * bool(found.data.unit)
    notes = (f"<li>{escape(note)}</li>" for note in found.data._plain_notes)
    return f"{_html([table, *unit])}<ul>{''.join(notes)}</ul>"


def _record(found: Findings) -> str:
    options = found.options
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


def _sections(found: Findings) -> Iterator[tuple[str, str]]:
    result, fit, unit = found.estimator.result, found.fit, found.data.unit
    yield "Data", _data(found)
    if result is not None:
        yield "Model", _html(result._summary())
    if fit is not None:
        other = [
            f"These are of the fit by {fit._fits.criterion._title}, not of the estimate above."
        ]
        said = other * (not found.estimator.plugs_in) + found.checks.paragraphs
        yield "Checks", _html(said) + _plots(figures.of_the_fit(fit, found.options.level, unit))
    if found.comparison is not None:
        yield "Other families", _html(found.comparison.tables(unit))
    yield "Record", _record(found)


def page(found: Findings) -> str:
    title = "Strength" if found.estimator.problem.alone else "Stress-strength reliability"
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{title}</title><style>{_STYLE}</style>"
    )
    parts = [f"<h1>{title}</h1>", _lead(found), _plots(figures.of_the_answer(found))]
    parts += [f"<h2>{heading}</h2>{body}" for heading, body in _sections(found)]
    body = "\n".join(parts)
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
