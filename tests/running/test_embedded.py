"""Sweeps on the Ray that starts by itself. A start is dear, so each one answers many questions."""

import json
import os
import signal
import time

import pytest
from running.processes import (
    COMMAND,
    KILLS,
    RAISES,
    Python,
    assert_same,
    fragile,
    plain_environment,
    quiet_environment,
    status,
)
from running.toys import until

import sweep
from sweep.measures.steady import Steady

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


@pytest.mark.long
def test_a_sweep_that_is_killed_and_interrupted_leaves_nothing_behind_and_ends_the_same(
    tmp_path, short_folder, monkeypatch
):
    # The cell with the most servers takes some seconds.
    keys = {"model": "local_choice", "N": "2,3,1000", "lam": "0.5", "seeds": 1, "horizon": 4e5}
    expected = sweep.run(out=tmp_path / "expected", backend="inline", **keys)
    store, home = tmp_path / "store", tmp_path / "home"
    home.mkdir()
    env = plain_environment() | {"HOME": str(home), "TMPDIR": str(short_folder)}
    flags = [f"--{key}={value}" for key, value in keys.items()]
    command = ["-c", COMMAND, "run", *flags, "--out", store, "--backend=ray"]

    with Python(tmp_path / "first.log", *command, "--workers=2", env=env) as first:
        first.until(lambda: status(store)["checkpoints"], "a checkpoint")
        listening, connected = first.addresses()
        names = {process.name() for process in first.family()}
        modes = [folder.stat().st_mode & 0o777 for folder in short_folder.iterdir()]
        done = status(store)["done"]
        first.process.kill()
        until(lambda: not first.family(), "Ray's processes to end")
    assert {"raylet", "gcs_server"} <= names
    assert listening
    assert all(address.is_loopback for address in listening | connected)
    assert modes == [0o700]
    assert not list(short_folder.iterdir())
    assert done <= status(store)["done"] < 3

    def saved():
        return {path: path.stat().st_mtime_ns for path in store.glob("**/checkpoints/*")}

    before = saved()
    with Python(tmp_path / "second.log", *command, "--workers=1", env=env) as second:
        second.until(lambda: saved() != before, "a later checkpoint")
        (raylet,) = [process for process in second.family() if process.name() == "raylet"]
        raylet.kill()
        second.until(lambda: "starting it again" in second.said, "Ray is started again")
        time.sleep(1)  # for the store to take what the first Ray had sent
        before = saved()
        second.until(lambda: saved() != before, "a checkpoint from the second Ray")
        second.family()
        os.killpg(second.process.pid, signal.SIGINT)  # as a terminal does
        assert second.wait() == 130
        assert not second.family()
    assert "interrupted" in second.said
    assert "Traceback" not in second.said
    assert not [*short_folder.iterdir(), *home.iterdir()]

    resumed, start = [], Steady.start

    def spy(self, model, cells, saved=None):
        resumed.extend(saved or ())
        return start(self, model, cells, saved)

    monkeypatch.setattr(Steady, "start", spy)
    assert_same(sweep.run(out=store, backend="inline", **keys), expected)
    assert (1000, 0.5, 0) in resumed


NOTEBOOK = """
import json, os, signal, sys
import ray
import sweep

Fragile = type(sweep.load_model(sys.argv[1]))


class FromNotebook(Fragile):
    def initial_state(self, N):
        return ()


def state():
    return dict(os.environ), signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGINT)


models = ["supermarket", Fragile, FromNotebook]
keys = {"horizon": 300, "seeds": 2, "lam": [0.5, 0.8]}
sweep.run(out="inline", model=models, N=[5, 20], backend="inline", **keys)

before = state()
grid = [{"name": model, "N": [5, 20]} for model in models]
grid.append({"name": Fragile, "points": [{"N": N, "lam": 0.5} for N in json.loads(sys.argv[2])]})
two = sweep.run({"model": grid}, "two", workers=2, backend="ray", **keys)
sweep.run({"model": grid}, "children", workers=2, **keys)
facts = {"failed": two.encoding["failed"], "kept": state() == before}
facts["stopped"] = not ray.is_initialized()

ray.init(num_cpus=1, include_dashboard=False, object_store_memory=2**27)
larger = keys | {"seeds": [2, 1, 0], "lam": [0.8, 0.6, 0.5]}
sweep.run(out="own", model=models[::-1], N=[20, 7, 5], backend="ray", **larger)
facts["answer"] = ray.get(ray.remote(lambda: 42).remote(), timeout=300)
json.dump(facts, open("facts.json", "w"))
"""


@pytest.fixture(scope="module")
def notebook(tmp_path_factory, short_folder):
    """A session that sweeps inline, on two actors, in two children, and on its own one-CPU Ray."""
    folder, home = tmp_path_factory.mktemp("notebook"), tmp_path_factory.mktemp("home")
    env = quiet_environment(home) | {"RAY_TMPDIR": str(short_folder)}
    arguments = ["-c", NOTEBOOK, fragile(tmp_path_factory.mktemp("user")), [KILLS, RAISES]]
    with Python(folder / "log", *arguments, env=env) as session:
        assert session.wait() == 0, session.said
    facts = json.loads((folder / "facts.json").read_text())
    return facts | {"folder": folder, "home": home, "said": session.said}


@pytest.mark.parametrize("store", ["two", "children", "own"])
def test_any_number_of_actors_and_any_grid_give_the_same_bits_as_inline(notebook, store):
    folder = notebook["folder"]
    assert_same(sweep.open(folder / store), sweep.open(folder / "inline"))


@pytest.mark.parametrize("store", ["two", "children"])
def test_a_model_that_raises_or_kills_its_process_fails_only_its_own_cells(notebook, store):
    found = sweep.status(notebook["folder"] / store)
    errors = {failure["N"]: failure["error"] for failure in found["failures"]}
    assert (found["done"], found["pending"], found["failed"], notebook["failed"]) == (24, 0, 4, 4)
    assert errors.keys() == {KILLS, RAISES}
    assert "process died" in errors[KILLS]
    assert "fragile_helper.py" in errors[RAISES]
    assert "(raylet)" not in notebook["said"]
    assert notebook["said"].count(f"fragile failed at N = {RAISES}") == 2


def test_the_users_environment_stays_as_it_was_for_the_model_too(notebook):
    assert notebook["kept"]
    assert notebook["stopped"]
    assert f"ValueError: home is {notebook['home']}\n" in notebook["said"]


def test_a_ray_that_the_user_started_is_left_running_with_its_cpu_free(notebook):
    assert notebook["answer"] == 42
