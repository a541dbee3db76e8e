"""Results as a notebook shows them."""

from html.parser import HTMLParser

import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter

import jssr
from jssr._study.result import StudyResult

MODEL = jssr.Model(jssr.Exponential(), jssr.Exponential())
# The means are 6 and 2, so R = 6 / (6 + 2). In 14 of the 16 pairs the strength is the greater.
DATA = {"strength": [2.2, 4.8, 7.0, 10.0], "stress": [0.5, 1.5, 2.5, 3.5]}
BATCH = {side: np.tile(values, (25, 1)) for side, values in DATA.items()}
MARKUP = "<b>&amp;$x$</b>"


class Page(HTMLParser):
    """What IPython sends to a notebook: the tags, the rows of the tables, and all the text."""

    def __init__(self, result):
        super().__init__()
        forms = DisplayFormatter().format(result)[0]
        self.plain, self.tags, self.rows, self.text = forms["text/plain"], set(), [], ""
        self.feed(forms["text/html"])

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.rows += [[]] * (tag == "tr")

    def handle_data(self, data):
        self.text += data + "\n"
        if self.lasttag in ("td", "th"):
            self.rows[-1].append(data)


def test_a_fit():
    page = Page(jssr.fit(MODEL, **DATA))
    assert page.rows[0] == ["strength", "Exponential()", "4 values"]
    assert page.rows[2][:3] == ["parameter", "estimate", "std. error"]
    assert page.rows[3][:3] == ["strength.scale", "6", "3"]  # the mean, and that over sqrt(n)
    assert "R = 0.7500" in page.text
    alone = Page(jssr.fit_distribution(jssr.Exponential(), DATA["stress"]))
    assert alone.rows[-1][:3] == ["scale", "2", "1"]


def test_a_batch_shows_its_first_rows_and_their_failures():
    strength = BATCH["strength"].copy()
    strength[1, 0] = np.nan
    with pytest.warns(jssr.ConvergenceWarning):
        fits = jssr.fit_many(MODEL, strength=strength, stress=BATCH["stress"])
    with pytest.warns(jssr.ConvergenceWarning):
        free = jssr.mann_whitney(strength=strength, stress=BATCH["stress"])
    for page, first, second in (
        (Page(fits), ["0", "converged", "6", "2", "0.7500"], ["1", "invalid", "-", "-", "-"]),
        (Page(free), ["0", "0.8750"], ["1", "-", "-", "-"]),
    ):
        assert page.rows[-10][: len(first)] == first
        assert page.rows[-9] == second
        assert "The first 10 of 25 rows" in page.text


def test_mann_whitney():
    page = Page(jssr.mann_whitney(**DATA))
    assert [row[0] for row in page.rows] == ["R", "0.8750"]


def test_posteriors():
    options = {"method": "quadrature", "priors": {"scale": jssr.Reciprocal()}}
    row = Page(jssr.posterior(MODEL, **DATA, **options)).rows[-2]
    assert row[0] == "strength.scale"
    assert float(row[2]) == pytest.approx(24 / 3, rel=1e-3)  # the mean of an inverse gamma
    many = jssr.posterior_many(MODEL, **{s: x[:2] for s, x in BATCH.items()}, **options)
    page = Page(many)
    assert page.rows[-2] == row[:2]
    assert "2 posteriors by quadrature: 2 converged" in page.text


def test_a_family_s_name_stays_text():
    class Named(jssr.Exponential):
        def __repr__(self):
            return MARKUP

    ranking = jssr.rank(**DATA, families=[Named()])
    assert Page(ranking).rows[-1] == [MARKUP, MARKUP, "0.7500", "0.25"]
    for page in (Page(ranking), Page(ranking.fits["stress"][MARKUP])):
        assert MARKUP in page.text
        assert "b" not in page.tags


@pytest.fixture(scope="module")
def study():
    def constant(strength, stress):
        return 0.5

    constant.__name__ = MARKUP
    return jssr.Study(
        MODEL,
        truths={MARKUP: (jssr.Exponential(3.0), jssr.Exponential(1.0))},
        designs=[(jssr.SRS(4), jssr.SRS(4))],
        estimators=["mann-whitney", constant],
        replicates=4,
    ).run()


def test_a_study_s_labels_stay_text(study):
    page = Page(study)
    assert f"Truth: {MARKUP}" in page.text
    assert page.rows[-1][2:5] == [MARKUP, "0.7500", "0.5"]
    assert "b" not in page.tags
    assert page.plain == repr(study) == study.to_text().rstrip()


def test_a_large_study_tabulates_only_its_first_rows(study, monkeypatch):
    outline = study._outline | {"cells": study._outline["cells"] * 50_000}
    large = StudyResult(study.definition, outline, np.repeat(study._sums, 50_000, 0))
    sizes, frame = [], StudyResult._frame
    monkeypatch.setattr(
        StudyResult,
        "_frame",
        lambda self, *names: sizes.append(len(self._sums)) or frame(self, *names),
    )
    page = Page(large)
    assert len(page.rows) == 1 + 60
    assert "The first 60 of 100,000 rows" in page.text
    assert "The first 60 of 100,000 rows" in page.plain
    assert max(sizes) == 30
