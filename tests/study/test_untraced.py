"""Neither a folder nor a cluster mixes two versions of an interval method, loss or Bayes method."""

import importlib
import json
import sys

import cloudpickle
import pytest

import jssr
from jssr._runtime.user_code.bytecode import bytecode_digest
from jssr._study import folder, running
from tests.cases import EXPONENTIALS, local_cluster

SOURCE = """
import numpy as np, jssr
FACTOR, TOP = {factor}, {top}

def capped(values):
    return np.minimum(values, {cap})

class Interval(jssr.IntervalMethod):
    def bounds(self, estimate, p):
        ends = capped(estimate.value + FACTOR * (p[:, None] - 0.5) / 5)
        return np.where(estimate.value > TOP, np.nan, ends)

class Loss(jssr.Loss):
    def estimate(self, posterior):
        return capped(FACTOR * posterior.quantile(0.5))

class Method(jssr.BayesMethod):
    def approximate(self, density):
        z = np.array([rng.normal(size=(1000, 2)) for rng in density.generators()])
        points = density.mode[:, None] + FACTOR * capped(z) @ density.scale.mT
        return density.from_draws(points, np.zeros(z.shape[:2]))
"""
USUAL = {"factor": 1.0, "top": 1.0, "cap": 100.0}
KINDS = ["Interval", "Loss", "Method"]


def study_of(module, kind):
    options = {
        "Interval": {"intervals": [module["Interval"]()]},
        "Loss": {"estimators": [jssr.Bayes("quadrature", loss=module["Loss"]())]},
        "Method": {"estimators": [module["Method"]()]},
    }
    return jssr.Study(
        EXPONENTIALS,
        truths=[(jssr.Exponential(3.0), jssr.Exponential(1.0))],
        designs=[(jssr.SRS(10), jssr.SRS(10))],
        replicates=8,
        **options[kind],
    )


def notebook(source=SOURCE, **edits):
    scope = {"__name__": "notebook"}
    exec(source.format(**USUAL | edits), scope)
    return scope


@pytest.mark.parametrize("kind", KINDS)
def test_a_folder_resumes_only_with_the_same_code(kind, tmp_path):
    study_of(notebook(), kind).run(tmp_path)
    reworded = SOURCE.replace("values", "numbers").replace("):\n    r", '):\n    "A note."\n    r')
    study_of(notebook(reworded), kind).run(tmp_path)
    with pytest.raises(jssr.InputError, match="the code of"):  # which no replicate shows
        study_of(notebook(cap=99.0), kind).run(tmp_path)
    with pytest.raises(jssr.InputError, match="recomputed"):
        study_of(notebook(factor=0.999), kind).run(tmp_path)


@pytest.mark.parametrize(
    ("kind", "edits"),
    [("Interval", {"factor": 0.99}), ("Interval", {"top": 0.75}), ("Loss", {"factor": 0.999})],
)
def test_another_versions_search_is_no_excuse_for_an_edit(kind, edits, tmp_path, monkeypatch):
    monkeypatch.setattr("jssr._study.estimators.classical.Classical.is_random", True)
    monkeypatch.setattr("jssr._inference.bayes.methods.BayesMethod._runs_chains", True)
    study_of(notebook(), kind).run(tmp_path)
    record = json.loads((tmp_path / "study.json").read_text()) | {"tracer": "earlier"}
    del record["bytecode"]
    (tmp_path / "study.json").write_text(json.dumps(record))
    with pytest.raises(jssr.InputError, match="recomputed"):
        study_of(notebook(**edits), kind).run(tmp_path)


@pytest.mark.parametrize("kind", KINDS)
def test_a_worker_with_an_old_constant_refuses(kind):
    client = study_of(notebook(), kind)._plan.pinned()
    worker, chunk = study_of(notebook(factor=0.999), kind)._plan, running.Chunk(0, 0, 8)
    payload = cloudpickle.dumps((worker, folder.record_of(client), {chunk: client.tallies(chunk)}))
    with pytest.raises(jssr.JssrError, match="Dask worker.*the (estimates|Interval intervals) by"):
        running._on_worker(payload, *chunk)


def test_a_loss_inside_a_built_in_one_is_part_of_its_digest():
    digests = [bytecode_digest([jssr.Balanced(0.5, notebook(cap=c)["Loss"]())]) for c in (1, 2)]
    assert digests[0] != digests[1]


def test_a_worker_with_an_old_copy_stops_the_run(tmp_path, monkeypatch):
    source = tmp_path / "edited_methods.py"
    source.write_text(SOURCE.format(**USUAL))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    module = importlib.import_module("edited_methods")
    with local_cluster(1) as client:
        for scope in (vars(module), notebook()):  # sent by name, and by value
            table = study_of(scope, "Interval").run(client=client).table
            assert table["length"][0] == pytest.approx(0.95 / 5, rel=0.05)
        source.write_text(SOURCE.format(**USUAL | {"cap": 99.0}))
        importlib.reload(module)
        for kind in KINDS:
            with pytest.raises(jssr.JssrError, match="Dask worker.*the code of.*restart"):
                study_of(vars(module), kind).run(client=client)
