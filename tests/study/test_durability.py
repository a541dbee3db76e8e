"""However a study is interrupted or spread out, it gives the table of the plain run."""

import errno
import json
import os
import random
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import pytest
from filelock import FileLock

import jssr
from jssr._study import folder
from tests.cases import local_cluster

TOML = """
replicates = 3000
intervals = ["logit"]
model = {strength = "Exponential", stress = "Exponential"}
truths = [{strength = "Exponential(3)", stress = "Exponential(1)"}]
designs = [{strength = "SRS(10)", stress = "SRS(10)"}, {strength = "SRS(5)", stress = "SRS(12)"}]
"""


@pytest.fixture(scope="module")
def definition(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.toml"
    path.write_text(TOML)
    return path


@pytest.fixture(scope="module")
def plain(definition):
    return jssr.read_study(definition).run().table


def assert_same(found, plain):
    pd.testing.assert_frame_equal(found, plain, rtol=1e-9, check_dtype=False)


def command(definition, output, *flags):
    return [sys.executable, "-m", "jssr", "study", str(definition), "--output", str(output), *flags]


def chunks_in(output):
    return list(output.glob("chunks/*.json"))


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_resumes(definition, plain, tmp_path, stop):
    chance = random.Random(int(stop))
    wanted = chance.randrange(5, 100)
    # In the background of a shell SIGINT is ignored, and the child would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(
        command(definition, tmp_path, "--chunk-size", "3"), stderr=subprocess.PIPE
    ) as process:
        while len(chunks_in(tmp_path)) < wanted and process.poll() is None:
            time.sleep(chance.random() / 50)
        process.send_signal(stop)
        assert b"Traceback" not in process.communicate()[1]
    saved = {path: path.stat().st_mtime_ns for path in chunks_in(tmp_path)}
    with pytest.warns(jssr.JssrWarning, match=f"holds {3 * len(saved)} of the study's 6000"):
        jssr.load_results(tmp_path)
    assert_same(jssr.read_study(definition).run(tmp_path).table, plain)
    assert all(path.stat().st_mtime_ns == written for path, written in saved.items())


def test_a_full_disk_loses_nothing(definition, plain, tmp_path, monkeypatch):
    def fsync(descriptor):
        if len(chunks_in(tmp_path)) >= 4:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(jssr.JssrError, match="No space left.*resume"):
            jssr.read_study(definition).run(tmp_path, chunk_size=500)
    assert len(list(tmp_path.glob("chunks/*"))) == 4
    chunks_in(tmp_path)[0].write_text('{"format": 1, "chu')
    with pytest.warns(jssr.JssrWarning, match="damaged"):
        assert_same(jssr.read_study(definition).run(tmp_path, chunk_size=500).table, plain)


def test_two_devices_through_the_command_line(definition, plain, tmp_path):
    subprocess.run(
        command(definition, tmp_path), env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, check=True
    )
    assert_same(pd.read_csv(tmp_path / "table.csv"), plain)
    assert {"table.md", "table.tex", "mse.pdf", "coverage.pdf"} < {
        path.name for path in tmp_path.iterdir()
    }
    assert json.loads((tmp_path / "study.json").read_text())["versions"]["jssr"] == jssr.__version__


def test_dask_with_a_users_family_and_a_worker_killed_midway(tmp_path):
    class Mine(jssr.Distribution):  # local, so that it must travel by value
        scale: jssr.Parameter = jssr.positive()

        def cumulative_hazard(self, x):
            return x / self.scale

    plan = jssr.Study(
        jssr.Model(Mine(), Mine()),
        truths=[(Mine(3), Mine(1))],
        designs=[(jssr.SRS(10), jssr.SRS(10))],
        replicates=3000,
    )
    plain, killed_at = plan.run().table, []

    def kill(pid):
        deadline = time.monotonic() + 120
        while len(chunks_in(tmp_path)) < 20 and time.monotonic() < deadline:
            time.sleep(0.01)
        os.kill(pid, signal.SIGKILL)
        killed_at.append(len(chunks_in(tmp_path)))

    with local_cluster(2) as client:
        killer = threading.Thread(target=kill, args=[next(iter(client.run(os.getpid).values()))])
        killer.start()
        found = plan.run(tmp_path, client=client.scheduler.address, chunk_size=20)
        killer.join()
    assert 20 <= killed_at[0] < 150
    assert_same(found.table, plain)


def test_folders_that_are_not_this_runs_are_refused(definition, tmp_path):
    plan, ours, other = jssr.read_study(definition), tmp_path / "ours", tmp_path / "other.toml"
    plan.run(ours)
    before = {path: path.read_bytes() for path in ours.rglob("*.*")}
    other.write_text(TOML.replace("Exponential(3)", "Exponential(3.0000001)"))
    with pytest.raises(jssr.InputError, match="different study.*truths"):
        jssr.read_study(other).run(ours)
    with FileLock(ours / "lock"), pytest.raises(jssr.InputError, match="in use"):
        plan.run(ours)
    with pytest.raises(jssr.InputError, match="other files"):
        plan.run(tmp_path)
    assert before == {path: path.read_bytes() for path in ours.rglob("*.*")}
    (ours / "study.json").write_text(
        before[ours / "study.json"].decode().replace('"format": 2', '"format": 99')
    )
    with pytest.raises(jssr.InputError, match="format 99"):
        jssr.load_results(ours)


def test_a_folder_stored_in_format_1_opens_whole():
    stored = Path(__file__).parent / "format-1"
    assert folder.read_manifest(stored)["format"] == 1
    assert_same(jssr.load_results(stored).table, pd.read_csv(stored / "table.csv"))
