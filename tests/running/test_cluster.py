"""Real Ray nodes, each in processes of its own, with token authentication."""

import contextlib
import json
import secrets
import shlex
import socket
import sys
import time

import pytest
from running.processes import COMMAND, Python, assert_same, fragile, quiet_environment, status

import sweep

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::sweep.SweepWarning")]
RECONNECT = "RAY_gcs_rpc_server_reconnect_timeout_s"
RAY = ("-m", "ray.scripts.scripts")
# `ray start` makes no worker node while Ray is held to loopback. This is how ray.cluster_utils
# makes one.
WORKER_NODE = """
import signal, sys
from ray._private.node import Node
from ray._private.parameter import RayParams
ports = {"min_worker_port": 0, "max_worker_port": 0}
ports |= {"dashboard_agent_listen_port": int(sys.argv[2])}
size = {"num_cpus": 1, "object_store_memory": 10**8}
node = Node(RayParams(gcs_address=sys.argv[1], include_log_monitor=False, **ports, **size))
print("Ray runtime started")
signal.pause()
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.nodes = folder, stack, []
        token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        self.env = quiet_environment(folder) | token
        port, self.dashboard = free_port(), free_port()
        self.address = f"127.0.0.1:{port}"
        self.head = self.start(
            *(*RAY, "start", "--head", "--block", "--num-cpus=0", f"--port={port}"),
            *("--min-worker-port=0", "--max-worker-port=0", "--object-store-memory=100000000"),
            f"--dashboard-port={self.dashboard}",
            f"--dashboard-agent-listen-port={free_port()}",
            f"--ray-client-server-port={free_port()}",
        )

    def start(self, *arguments):
        node = Python(self.folder / f"node{len(self.nodes)}.log", "-u", *arguments, env=self.env)
        self.nodes.append(self.stack.enter_context(node))
        node.until(lambda: "Ray runtime started" in node.said, "the node has started")
        return node

    def add_worker(self):
        return self.start("-c", WORKER_NODE, self.address, free_port())

    def some_worker(self):
        if not any(node.process.poll() is None for node in self.nodes[1:]):
            self.add_worker()


@pytest.fixture(scope="module")
def cluster(short_folder):
    with contextlib.ExitStack() as stack:
        yield Cluster(short_folder, stack)


DEMAND = """
import json, sys, time
from ray.autoscaler.v2.sdk import get_cluster_status
while not (demands := get_cluster_status(sys.argv[1]).resource_demands.ray_task_actor_demand):
    time.sleep(0.2)
bundles = [dict(each.bundle) for demand in demands for each in demand.bundles_by_count]
json.dump(bundles, open("demand.json", "w"))
"""


def test_a_sweep_outlives_one_node_and_goes_on_with_one_that_joins(cluster, tmp_path):
    user, store = tmp_path / "user", tmp_path / "store"
    user.mkdir()
    keys = {"model": fragile(user), "N": "5,500", "lam": 0.5, "seeds": 2, "horizon": 2e5}
    expected = sweep.run(out=tmp_path / "expected", backend="inline", **keys)
    flags = [f"--{key}={value}" for key, value in keys.items()]
    env = cluster.env | {"RAY_ADDRESS": cluster.address}

    with Python(tmp_path / "log", "-c", COMMAND, "run", *flags, "--out", store, env=env) as driver:
        # The head has no CPU, so the sweep can only ask for some.
        with Python(tmp_path / "demand.log", "-c", DEMAND, cluster.address, env=env) as watcher:
            driver.until(lambda: watcher.process.poll() is not None, "there is demand")
            assert watcher.wait() == 0, watcher.said
        assert json.loads((tmp_path / "demand.json").read_text()) == [{"CPU": 1, "memory": 5e8}]

        user.rename(tmp_path / "gone")  # no node can read the model's files
        doomed = cluster.add_worker()
        driver.until(lambda: status(store)["checkpoints"], "a cell is under way")
        doomed.kill()
        assert status(store)["done"] < 4
        cluster.add_worker()
        assert driver.wait() == 0, driver.said

    assert "trying again" in driver.said
    assert_same(sweep.open(store), expected)
    for node in cluster.nodes:
        assert all(address.is_loopback for address in set.union(*node.addresses()))


def test_a_submitted_job_runs_but_not_into_a_folder_that_would_vanish(cluster, tmp_path):
    cluster.some_worker()
    user, store = tmp_path / "user", tmp_path / "store"
    user.mkdir()
    fragile(user)
    config = 'model = "models.py:Fragile"\nN = [5, 10]\nlam = 0.5\nseeds = 2\nhorizon = 500'
    (user / "sweep.toml").write_text(config)
    run = shlex.join([sys.executable, "-m", "sweep", "run", "sweep.toml", "--out"])
    script = f"{run} here.zarr; test $? = 2 && {run} {shlex.quote(str(store))}"
    submit = ["job", "submit", f"--address=http://127.0.0.1:{cluster.dashboard}"]
    arguments = [*RAY, *submit, "--working-dir", user, "--", "sh", "-c", script]
    with Python(tmp_path / "log", *arguments, env=cluster.env) as job:
        assert job.wait() == 0, job.said
    assert "out = here.zarr is in this Ray job's temporary folder" in job.said
    assert "4 cells on Ray" in job.said
    expected = sweep.run(user / "sweep.toml", tmp_path / "expected", backend="inline")
    assert_same(sweep.open(store), expected)


REFUSALS = """
import json, os, sys
from unittest import mock
import sweep
from sweep.running import remote_pool, sessions

def refusal(name, change):
    with change:
        try:
            keys = {"model": sys.argv[2], "N": 5, "lam": 0.5, "horizon": 10}
            sweep.run(out=name, address=sys.argv[1], **keys)
        except sweep.InputError as error:
            return str(error)

older = "import ray; ray.__version__ = '1.2.3'; "
changes = {
    "token": mock.patch.dict(os.environ, RAY_AUTH_TOKEN="0" * 64),
    "ray": mock.patch.object(sessions, "_START", older + sessions._START),
    "package": mock.patch.object(remote_pool, "versions", lambda: {"queuesweep": "9.9"}),
}
json.dump({name: refusal(name, change) for name, change in changes.items()}, open("said", "w"))
"""


def test_a_wrong_token_and_each_kind_of_version_mismatch_are_named(cluster, tmp_path):
    cluster.some_worker()
    arguments = ["-c", REFUSALS, cluster.address, "supermarket"]
    with Python(tmp_path / "log", *arguments, env=cluster.env) as script:
        assert script.wait() == 0, script.said
    said = json.loads((tmp_path / "said").read_text())
    assert "RAY_AUTH_TOKEN" in said["token"]
    assert "Version mismatch" in said["ray"]
    assert "1.2.3" in said["ray"]
    assert "version mismatch" in said["package"]
    assert "queuesweep 9.9" in said["package"]
    assert not (tmp_path / "token").exists()


HEADLESS = """
import sys, time
import sweep
from sweep.running.hosts import OwnRay

if sys.argv[1] == "own":
    import ray
    ray.init()
    OwnRay.silence_seconds = 5
try:
    keys = {"model": "supermarket", "N": [2, 10**6], "lam": 0.5, "seeds": 1, "horizon": 1e5}
    sweep.run(out=sys.argv[1], backend="ray", workers=1, **keys)
except sweep.SweepError as error:
    print("caught:", error)
    time.sleep(float(sys.argv[2]))
    print("still alive")
"""


def test_the_death_of_the_head_is_an_error_that_the_caller_survives(cluster, tmp_path):
    """This ends the cluster, so it comes last."""
    cluster.some_worker()
    cluster.add_worker()
    # Ray ends a process that has been this long without its head.
    patience = {"joined": 2, "own": 15}
    with contextlib.ExitStack() as stack:
        scripts = {}
        for name, seconds in patience.items():
            env = {"RAY_ADDRESS": cluster.address, RECONNECT: str(seconds)}
            arguments = tmp_path / f"{name}.log", "-c", HEADLESS, name, seconds
            scripts[name] = stack.enter_context(Python(*arguments, env=cluster.env | env))
        for name, script in scripts.items():
            script.until(lambda name=name: status(tmp_path / name)["done"], "a cell is done")
        # The head first hangs for longer than a heartbeat, so that it dies with a request open.
        for process in cluster.head.family():
            process.suspend()
        time.sleep(2.5)
        cluster.head.kill()
        for name, script in scripts.items():
            assert script.wait() == 0, script.said
            assert "has stopped" in script.said.partition("caught:")[2]
            assert "still alive" in script.said
            assert status(tmp_path / name)["done"] == 1
