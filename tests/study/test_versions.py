"""A study never mixes the work of two versions of a user's code."""

import functools
import importlib
import json
import shutil
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jssr
from jssr._study import folder, running
from tests.cases import EXPONENTIALS, local_cluster
from tests.study import format_2, own_code

STORED = Path(__file__).parent / "format-1-own-code"
FORMAT_2 = Path(__file__).parent / "format-2"
EDITS = {"power": 1.01, "factor": 1.01, "offset": 1e-4, "shift": 1.1}
# The stored folder names the libraries that wrote it.
pytestmark = pytest.mark.filterwarnings("ignore:.*begun with other library versions")


def study_of(estimator):
    return jssr.Study(
        EXPONENTIALS,
        truths=[(jssr.Exponential(3.0), jssr.Exponential(1.0))],
        designs=[(jssr.SRS(10), jssr.SRS(10))],
        estimators=[estimator],
        replicates=4,
    )


def by_partial(k):
    return functools.partial(lambda k, strength, stress: k, k)


def by_default(k):
    return lambda strength, stress, *, k=k: k


def by_jit(k):
    return jax.jit(lambda strength, stress: k)


def by_callback(k):
    shape = jax.ShapeDtypeStruct((), float)
    return lambda x, y: jax.pure_callback(
        lambda x: k + 0 * x, shape, x[0], vmap_method="sequential"
    )


@pytest.mark.parametrize("make", [by_partial, by_default, by_jit, by_callback])
def test_an_edited_estimator_makes_a_different_study(make, tmp_path):
    for _ in range(2):
        assert study_of(make(0.25)).run(tmp_path).table["mean"][0] == pytest.approx(0.25)
    with pytest.raises(jssr.InputError, match="different study"):
        study_of(make(0.5)).run(tmp_path)
    assert study_of(make(0.5)).run().table["mean"][0] == pytest.approx(0.5)


def test_an_edit_that_no_stored_replicate_shows_is_refused_too(tmp_path):
    limit = [1e6]
    study = study_of(lambda strength, stress: jnp.where(strength[0] > limit[0], 1.0, 0.25))
    study.run(tmp_path)
    limit[0] = 1e5
    with pytest.raises(jssr.InputError, match="the code of <lambda>"):
        study.run(tmp_path)


def test_an_estimator_may_call_jssr_on_constants():
    def constant(strength, stress):
        return jssr.reliability(jssr.Exponential(3.0), jssr.Exponential(1.0))

    assert study_of(constant).run().table["mean"][0] == pytest.approx(0.75)


def test_a_released_folder_with_own_code_resumes_to_the_released_table(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    with pytest.warns(jssr.JssrWarning, match="holds 50 of"):
        jssr.load_results(tmp_path)
    found = own_code.study().run(tmp_path).table
    expected = pd.read_csv(STORED / "table.csv")
    # The second estimator equals the first, so this figure is the square root of a rounding error.
    for table in (found, expected):
        assert table.loc[1, "efficiency_mcse"] < 1e-7
    found = found.assign(efficiency_mcse=found["efficiency_mcse"] * [1, 0, 1])
    expected.loc[1, "efficiency_mcse"] = 0.0
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-9, check_dtype=False)
    assert (tmp_path / "study.json").read_bytes() == (STORED / "study.json").read_bytes()


@pytest.mark.parametrize("setting", EDITS)
def test_a_released_folder_is_refused_after_an_edit_to(setting, tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.setitem(own_code.SETTINGS, setting, EDITS[setting])
    with pytest.raises(jssr.InputError, match="different study"):
        own_code.study().run(tmp_path)
    assert len(list(tmp_path.glob("chunks/*"))) == 1


def test_a_folder_from_another_installation_goes_by_behaviour(tmp_path, monkeypatch):
    first = own_code.study().run(tmp_path).table
    record = json.loads((tmp_path / "study.json").read_text())
    record["tracer"], record["definition"]["families"]["Mine"] = "other", "other"
    (tmp_path / "study.json").write_text(json.dumps(record))
    pd.testing.assert_frame_equal(own_code.study().run(tmp_path).table, first)
    monkeypatch.setitem(own_code.SETTINGS, "power", EDITS["power"])
    with pytest.raises(jssr.InputError, match="the estimates by"):
        own_code.study().run(tmp_path)


def test_a_worker_whose_libraries_give_other_numbers_refuses():
    import cloudpickle

    study = study_of("mle")._plan
    plan, chunk = study.pinned(), running.Chunk(0, 0, 4)
    payload = cloudpickle.dumps(
        (study, folder.record_of(plan), {chunk: 1.001 * plan.tallies(chunk)})
    )
    with pytest.raises(jssr.JssrError, match="Dask worker.*estimates by mle"):
        running._on_worker(payload, *chunk)


def test_a_worker_with_an_old_copy_of_a_module_stops_the_run(tmp_path, monkeypatch):
    source, text = tmp_path / "edited_estimator.py", "def mine(strength, stress): return {}"
    source.write_text(text.format(0.25))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    module = importlib.import_module("edited_estimator")
    with local_cluster(1) as client:
        assert study_of(module.mine).run(client=client).table["mean"][0] == pytest.approx(0.25)
        source.write_text(text.format(0.5))
        importlib.reload(module)
        with pytest.raises(jssr.JssrError, match="Dask worker.*the code of mine.*restart"):
            study_of(module.mine).run(tmp_path / "results", client=client)
    assert not list(tmp_path.glob("results/chunks/*"))


def test_a_folder_of_format_2_resumes_with_the_same_random_numbers(tmp_path):
    shutil.copytree(FORMAT_2, tmp_path, dirs_exist_ok=True)
    table, released = format_2.study().run(tmp_path).table, pd.read_csv(FORMAT_2 / "table.csv")
    pd.testing.assert_frame_equal(table, released, rtol=1e-6, atol=1e-8, check_dtype=False)


@pytest.mark.parametrize(
    ("row", "column", "cause"),
    [
        (0, "e", "estimates by mle"),
        (1, "length", "bootstrap-percentile intervals"),
        (2, "intervals", "Narrow intervals"),
    ],
)
def test_a_spoiled_folder_opens_but_does_not_resume(row, column, cause, tmp_path):
    shutil.copytree(FORMAT_2, tmp_path, dirs_exist_ok=True)
    path = tmp_path / "chunks" / "1-0-20.json"
    record = json.loads(path.read_text())
    sums = np.array(record["sums"], float)
    sums[row, folder.SUMS.index(column)] *= 0.8
    path.write_text(json.dumps(record | {"sums": sums.tolist()}))
    with pytest.warns(jssr.JssrWarning, match="holds 40 of"):
        jssr.load_results(tmp_path)
    with pytest.raises(jssr.InputError, match=f"recomputed.*{cause}.*kernel cache"):
        format_2.study().run(tmp_path)
    assert len(list(tmp_path.glob("chunks/*"))) == 2


def test_an_earlier_versions_folder_is_checked_even_with_no_users_code(tmp_path):
    study_of("mle").run(tmp_path)
    record = json.loads((tmp_path / "study.json").read_text()) | {"tracer": "earlier"}
    record["outline"]["cells"][0]["system"] = [0.973]
    (tmp_path / "study.json").write_text(json.dumps(record))
    with pytest.raises(jssr.InputError, match="recomputed.*the true values"):
        study_of("mle").run(tmp_path)
