"""How a result is shown: as text in a terminal, and as tables in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, NamedTuple

from jssr._api.formatting import table

#: How many data sets of a batch a notebook shows.
PREVIEW_ROWS = 10


class TextTable(NamedTuple):
    """Cells of plain text, of which the first ``left`` columns are labels and the rest numbers."""

    rows: Sequence[Sequence[str]]
    left: int = 1
    header: bool = True

    def __str__(self) -> str:
        return table(self.rows, self.left)

    def html(self) -> str:
        def line(cells: Sequence[str], tag: str) -> str:
            alignments = ["left"] * self.left + ["right"] * len(cells)
            elements = (
                f'<{tag} style="text-align: {alignment}">{escape(cell)}</{tag}>'
                for alignment, cell in zip(alignments, cells, strict=False)
            )
            return f"<tr>{''.join(elements)}</tr>"

        head = f"<thead>{line(self.rows[0], 'th')}</thead>" if self.header else ""
        body = "".join(line(row, "td") for row in self.rows[self.header :])
        return f'<table style="white-space: nowrap">{head}<tbody>{body}</tbody></table>'


#: A line of plain text, or a table.
Paragraph = str | TextTable


def plain_text(paragraphs: Iterable[Paragraph]) -> str:
    return "\n".join(map(str, paragraphs))


def omitted(shown: int, total: int, remedy: str) -> list[Paragraph]:
    """A line that says how many rows are shown, or nothing if all of them are."""
    return [f"The first {shown} of {total:,} rows are shown; {remedy}."] * (shown < total)


class Displayed:
    """A result that states its lines and tables once, for ``repr`` and for a notebook."""

    def _paragraphs(self) -> list[Paragraph]:
        """The lines and tables of ``repr``."""
        raise NotImplementedError

    def _preview(self) -> list[Paragraph]:
        """What a notebook shows. It must be short and quick, however large the result."""
        return self._paragraphs()

    def __repr__(self) -> str:
        return plain_text(self._paragraphs())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """The preview as text, which a notebook stores beside the HTML instead of ``repr``."""
        printer.text(plain_text(self._preview()))

    def _repr_html_(self) -> str:
        parts = (
            f"<p>{escape(part)}</p>" if isinstance(part, str) else part.html()
            for part in self._preview()
            if part
        )
        # The classes stop MathJax from taking a user's dollar signs for mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
