"""Fixed loads, one sample, further quantities, several stresses and pairs, from files."""

import base64
import html
import json
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import jssr
from jssr._cli.main import main
from jssr.plot import interference
from tests.cases import JUTE
from tests.estimation.test_pairs import CLAYTON, MODEL, PAIRS

X, Y = JUTE.strength, JUTE.stress
EXPONENTIAL = ["--family", "Exponential"]
#: The exact 95% lower bound on the mean of an exponential strength.
LEAST_MEAN = 2 * X.sum() / stats.chi2.ppf(0.95, 60)


@pytest.fixture
def file(tmp_path):
    def write(**columns):
        rows = [[f"{name} (MPa)" for name in columns], *zip(*columns.values(), strict=True)]
        path = tmp_path / "data.csv"
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return str(path)

    return write


@pytest.fixture
def run(capsys):
    def as_json(*arguments):
        assert main([*arguments, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return as_json


def test_a_fixed_load_and_what_else_is_asked(file, run):
    also = ["ReliabilityIndex", "SafetyFactor", "AllowableLoad(0.99)"]
    flags = [*EXPONENTIAL, "--fixed-stress", "10", *(f"--also={name}" for name in also)]
    flags += ["--system=Series(2)", "--interval=transformed"]
    found = run("fit", file(strength=X, stress=Y), *flags)

    def values(mean):
        return [special.ndtri(np.exp(-20 / mean)), mean / 10, -mean * np.log(0.99) / 2]

    assert found["reliability"] == pytest.approx(np.exp(-20 / X.mean()))
    assert (found["families"]["stress"], found["n"]["stress"], found["unit"]) == ("10", 0, "MPa")
    assert "stress: not used, because it is fixed" in found["notes"]
    others = found["estimates"][1:]
    assert [own["estimate"] for own in others] == pytest.approx(values(X.mean()))
    # The log of the mean has the standard error 1 / sqrt(n), and the last two are multiples of it.
    least = values(X.mean() * np.exp(-special.ndtri(0.95) / 30**0.5))
    assert [own["interval"][0] for own in others[1:]] == pytest.approx(least[1:])
    assert others[0]["interval"] == [pytest.approx(least[0], abs=0.01), None]


def test_a_fixed_strength(file, run):
    found = run("fit", file(stress=Y), *EXPONENTIAL, "--strength-family", "900")
    assert found["failure_probability"] == pytest.approx(np.exp(-900 / Y.mean()))


def test_a_stress_that_is_known_through_the_common_family(file, run):
    flags = ["--strength-family", "Exponential", "--family", "Exponential(100)"]
    found = run("fit", file(strength=X), *flags)
    assert found["reliability"] == pytest.approx(X.mean() / (X.mean() + 100))


def test_one_sample_alone(file, run):
    found = run("fit", file(strength=X), *EXPONENTIAL)
    assert found["reliability"] is found["interval"] is None
    b10, b_basis, a_basis = found["estimates"]
    assert (b10["name"], b10["estimate"]) == ("B10", pytest.approx(-X.mean() * np.log(0.9)))
    bounds = [b_basis["interval"][0], a_basis["interval"][0]]
    assert bounds == pytest.approx(-LEAST_MEAN * np.log([0.9, 0.99]), rel=1e-4)
    ranked = run("rank", file(strength=X, stress=Y), "--alone", *EXPONENTIAL, "--system", "B1")
    assert ranked["estimates"] == {"Exponential": pytest.approx(-X.mean() * np.log(0.99))}


@pytest.mark.filterwarnings("always::jssr.JssrWarning")
def test_intervals_from_a_file_get_the_next_best_bound_where_auto_has_none(tmp_path, run):
    (path := tmp_path / "a.csv").write_text("from,to,units\n0,4,5\n4,,3\n")
    columns = ["--column=lower=from", "--column=upper=to", "--column=count=units"]
    found = run("fit", str(path), *EXPONENTIAL, *columns, "--side=lower")
    assert "a rougher one is shown" in found["warnings"][0]
    b10, b_basis, _ = found["estimates"]
    assert b10["estimate"] == pytest.approx(4 * np.log(0.9) / np.log(3 / 8))
    survival = 0.9 ** (4 / b_basis["interval"][0])
    fall = stats.binom.logpmf(3, 8, 3 / 8) - stats.binom.logpmf(3, 8, survival)
    assert 2 * fall == pytest.approx(special.ndtri(0.95) ** 2, rel=1e-3)
    assert b_basis["interval_method"] == "profile"


def test_a_stress_under_another_name_is_not_overlooked(file, capsys):
    assert main(["fit", file(strength=X, load=Y)]) == 2
    assert re.search("--stress.*--fixed-stress NUMBER.*--alone", capsys.readouterr().err)


def test_limits_and_repeated_loads(file, run):
    path, a, b = file(strength=X, stress=Y), 1 / X.mean(), 1 / Y.mean()
    limits = ["--stress-family", "Exponential", "--fixed-stress", "700", "--system", "Between"]
    inside = -np.expm1(-700 * a) + a / (a + b) * np.expm1(-700 * (a + b))
    assert run("fit", path, *EXPONENTIAL, *limits)["reliability"] == pytest.approx(inside)
    ranked = run("rank", path, *EXPONENTIAL, "--system", "RepeatedLoad(count=2)")
    twice = 1 - 2 * a / (a + b) + a / (a + 2 * b)
    assert ranked["pairs"][0]["reliability"] == pytest.approx(twice)


def test_the_umvue_of_a_system(file, run):
    flags = ["--method=umvue", "--system=Series(2)", "--resamples=200"]
    found = run("fit", file(strength=X, stress=Y), *EXPONENTIAL, *flags)
    # Given the totals, two strengths exceed y with the chance (1 - 2 y / total) ** (n - 1).
    chance = stats.beta(1, 29, scale=Y.sum()).expect(lambda y: max(1 - 2 * y / X.sum(), 0) ** 29)
    assert found["reliability"] == pytest.approx(chance)
    assert found["interval"][0] < chance < found["interval"][1]
    fit = jssr.fit(jssr.Model(jssr.Exponential(), jssr.Exponential()), strength=X, stress=Y)
    own, plain = (
        list(fit.interval(jssr.Series(2), method="bootstrap-t", resamples=200, estimator=name))
        for name in ("umvue", None)
    )
    assert found["interval"] == own != plain


def test_pairs(file, run, capsys):
    path = file(**PAIRS)
    found = run("fit", path, "--copula", "clayton")
    assert list(found["params"].values()) == pytest.approx(CLAYTON["complete"]["params"], rel=1e-4)
    assert found["copula"] == "ClaytonCopula()"
    best, independent = run("rank", path, "--family=Weibull", "--copula=clayton")["copulas"]
    assert (best["estimate"], independent["copula"]) == (found["reliability"], "independent")
    with pytest.raises(jssr.InputError, match=r"plot\.pairs"):
        interference(jssr.fit(MODEL, **PAIRS))
    assert main(["fit", file(strength=[1, "", 3, 4], stress=[1, 2, "", 3]), "--copula=frank"]) == 2
    assert "not a pair" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--alone --fixed-stress 3", "takes no stress"),
        ("--alone --method nuts", "needs a stress"),
        ("--alone --system Series(2)", "needs a stress"),
        ("--stress stress --fixed-stress 3", "takes no data"),
        ("--stress-family Weibull --stress-family Weibull", "--stress COLUMN once for each"),
        ("--alone --required 0.9", "no R for --required"),
        ("--also B100", "no percentile"),
        ("--system A-basis", "--also A-basis"),
        ("--method two-step", "with a copula"),
        ("--copula frank --method mann-whitney", "independent samples"),
        ("--copula frank --fixed-stress 3", "no fixed number"),
        ("--copula frank --compare", "no --copula"),
    ],
)
def test_what_cannot_apply_is_refused(flags, message, file, capsys):
    assert main(["fit", file(strength=X, stress=Y), *flags.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("line", ["fit --draws", "fit --resamples", "rank --resamples"])
def test_an_absurd_count_is_refused_before_the_file_is_opened(line, capsys):
    with pytest.raises(SystemExit, match="2"):
        main([*line.split(), "1000000000", "missing.csv"])
    assert "the limit of" in capsys.readouterr().err


def test_so_it_is_in_python():
    with pytest.raises(jssr.InputError, match="draws = 1,000,000,000 is past the limit"):
        jssr.posterior(jssr.Model(jssr.Exponential(), 3), strength=X, draws=10**9)


def report_of(path, *flags):
    """The cards at the head of the page, and all its text with that of its plots."""

    report = Path(path).with_suffix(".html")
    assert main(["fit", path, *EXPONENTIAL, *flags, "--report", str(report)]) == 0
    page = report.read_text()
    plots = (base64.b64decode(own).decode() for own in re.findall(r'base64,(.*?)"', page))
    cards = re.findall(r"<div><p>(.*?)</p><p><b>(.*?)</b></p><p>(.*?)</p>", page)
    return cards, html.unescape(page + "".join(plots))


def test_a_report_leads_with_labelled_answers_and_records_its_origin(file):
    path, started = file(strength=X, stress=Y), datetime.now(UTC)
    (r, failure, bound), text = report_of(path, "--compare", "Weibull(shape=9)")
    ratio = X.mean() / Y.mean()
    assert r == ("Reliability R", f"{ratio / (1 + ratio):.4f}", "by maximum likelihood")
    assert failure[1:] == (f"{1 / (1 + ratio):.4g}", "by maximum likelihood")
    least = ratio / (ratio + stats.f.ppf(0.95, 60, 60))
    assert float(bound[1]) == pytest.approx(least, abs=2e-4)
    assert (bound[0], "chosen by auto" in bound[2]) == ("95% lower bound for R", True)
    assert not re.search(r"(profile|logit) interval", text)
    assert re.search(r"choice of family: R is at least 0\.\d+, set by Exponential with", text)
    assert ">Weibull(shape=9)</td>" in text
    assert any(f"{day:%Y-%m-%d}" in text for day in (started, datetime.now(UTC)))
    summary = (f"{value:.6g}<" for value in (X.min(), X.mean(), Y.std(ddof=1)))
    for fact in (f"jssr fit {path} --family", jssr.__version__, "strength (MPa)", *summary):
        assert fact in text


def test_a_bayesian_report_shows_no_other_probability_of_failure(file):
    flags = ["--method", "quadrature", "--prior", "scale=Reciprocal"]
    (*_, bound), text = report_of(file(strength=X, stress=Y), *flags)
    odds = stats.f.ppf(0.05, 60, 60, scale=X.mean() / Y.mean())
    assert bound[1] == f"{odds / (1 + odds):.4f}"
    assert "posterior density" in text
    assert "failure, probability" not in text
