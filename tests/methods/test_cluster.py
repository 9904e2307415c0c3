"""On a real cluster of processes on the loopback interface."""

import json
import os
import signal
import threading

import numpy as np
import pytest
from scipy import stats

import rgopt
from rgopt import cli
from rgopt.stochastic.shard import Shard
from tests.two_stage_problems import plant

distributed = pytest.importorskip("distributed")
PROBLEM = plant([(np.linspace(1, 9, 100), None), stats.binom(99, 0.05)])


@pytest.fixture(scope="module")
def client():
    rgopt.solve(PROBLEM)  # the workers then find the kernels in the cache
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        cluster.get_client() as client,
    ):
        yield client


def test_the_same_answer_and_each_shard_travels_once(client, monkeypatch):
    sent, pack = [], Shard.__getstate__
    monkeypatch.setattr(Shard, "__getstate__", lambda shard: sent.append(shard.first) or pack(shard))
    here, there = rgopt.solve(PROBLEM), rgopt.solve(PROBLEM, client=client)
    assert there.success and there.nit > 1 and len(sent) == len(set(sent)) > 2
    assert (there.fun, list(there.x), there.counters) == (here.fun, list(here.x), here.counters)


def test_replications(client):
    options = {"sample": 20, "replications": 4}
    assert rgopt.solve(PROBLEM, client=client, **options).estimate == rgopt.solve(PROBLEM, **options).estimate


def test_the_command_line(client, capsys):
    flags = ["--keep-scenarios", "--json", "--scheduler", client.scheduler.address]
    assert (
        cli.main(["solve", os.path.join(os.path.dirname(__file__), "../../docs/examples/bakery.sto"), *flags])
        == 0
    )
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(320.625)


@pytest.mark.parametrize("delay", [0, 0.03], ids=["between points", "during a point"])
def test_a_worker_is_killed(client, delay):
    client.wait_for_workers(2)
    victim, killers = next(iter(client.run(os.getpid).values())), []

    def kill(progress):
        if progress.nit == 2:
            killers.append(threading.Timer(delay, os.kill, (victim, signal.SIGKILL)))
            killers[0].start()

    result = rgopt.solve(PROBLEM, client=client, cuts="single", callback=kill)
    killers[0].join()
    assert victim not in client.run(os.getpid, on_error="ignore").values()
    assert result.success and result.fun == pytest.approx(rgopt.solve(PROBLEM).fun, rel=1e-7)
