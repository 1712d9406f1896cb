"""`stress` on a real local Dask cluster."""

import os
import signal
import socket
import sys

import pytest
from distributed import Client, LocalCluster

from drbcbf_ros.api import DrbcbfError
from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.cli.main import main
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.simulation import cluster
from drbcbf_ros.simulation.stress import stress

LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


@pytest.fixture(scope="module")
def address():
    with LocalCluster(n_workers=2, threads_per_worker=2, **LOCAL) as local:
        yield local.scheduler_address


def test_the_command_prints_what_local_cores_give(address, capsys, tmp_path):
    line = [
        "stress",
        "spacecraft",
        "--episodes",
        "25",
        "--duration",
        "25",
        "--json",
        "--save",
        str(tmp_path / "worst.json"),
    ]
    outputs = [(main(line + where), capsys.readouterr().out) for where in (["--jobs", "1"], ["--scheduler", address])]
    assert outputs[0] == outputs[1]
    assert outputs[0][0] == 1


def test_a_worker_that_dies_changes_nothing(address):
    config, ended = load_config("ground_robot"), []
    with Client(address, set_as_default=False) as client:
        workers = list(client.run(os.getpid).values())

    def kill_one(episodes):
        ended.append(episodes)
        if len(ended) == 1:
            os.kill(workers[0], signal.SIGKILL)

    assert stress(config, 120, 3, 0.5, 1, kill_one, scheduler=address) == stress(config, 120, 3, 0.5, 1)
    assert sum(ended) == 120


def test_a_worker_whose_filter_differs_is_refused(address):
    other = build_filter(load_config("ground_robot", {"plant.radius": 0.1}))
    with pytest.raises(DrbcbfError, match=r"a worker failed: .* differs from this machine's"):
        stress(load_config("ground_robot"), 10, 0, 1.0, 1, safety=other, scheduler=address)


def test_no_scheduler_no_worker_and_no_dask_are_each_named(monkeypatch):
    def refused(address, words):
        with pytest.raises(DrbcbfError, match=words):
            stress(load_config("spacecraft"), 10, 0, 1.0, 1, scheduler=address)

    monkeypatch.setattr(cluster, "PATIENCE", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        refused(f"tcp://127.0.0.1:{ours.getsockname()[1]}", "no Dask scheduler could be reached")
    refused("nonsense://", "no Dask scheduler could be reached")
    monkeypatch.setattr(cluster, "PATIENCE", 3.0)  # a scheduler that is there must be reached within this too
    with LocalCluster(n_workers=0, **LOCAL) as empty:
        refused(empty.scheduler_address, "has no worker")
    monkeypatch.setitem(sys.modules, "distributed", None)
    refused("tcp://127.0.0.1:1", "`cluster` extra")
