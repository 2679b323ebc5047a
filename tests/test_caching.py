"""What the cache keeps besides machine code, and how processes share the work of filling it."""

import subprocess
import sys

import numpy as np
import pytest

import sweep
from sweep import caching
from sweep.estimation.fixed_point import equilibrium
from sweep.folders import file_lock
from sweep.model import cached
from sweep.planning.config import make_plan
from sweep.running.workload import Workload

MODELS = """
from pathlib import Path
import sweep

class Stepped(sweep.ExchangeablePolicy):
    def step(self, queues, state, rng):
        return queues.shortest_of(rng, CHOICES, True)

class FromFile(sweep.ExchangeablePolicy):
    def rates(self, x, lam, N):
        d = int(Path("choices.txt").read_text())
        for k in x.levels:
            yield sweep.Jump({k: +1}, lam * (x[k - 1] ** d - x[k] ** d))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cached, "cache_folder", lambda: tmp_path)
    return tmp_path / "models"


def solves(model, lam=0.5):
    """Ask as a new process would, and count how often the answer had to be worked out."""
    calls = []

    @cached.cached_theory(maxsize=1)
    def answer(model, lam):
        calls.append(lam)
        return model.label, lam

    model = sweep.load_model(model)
    assert answer(model, lam) == (model.label, lam)
    return len(calls)


def test_theory_is_kept_for_each_model_system_load_and_version(folder, monkeypatch):
    models = "supermarket", "supermarket(d=3)", "supermarket(buffer=4)", "memory(d=2)"
    for expected in (1, 0):
        assert {solves(model, lam) for model in models for lam in (0.5, 0.6)} == {expected}
    monkeypatch.setattr(cached, "_framework", lambda: "an upgrade")
    monkeypatch.setattr(cached, "_digest", cached._digest.__wrapped__)
    assert solves("supermarket") == 1


def test_damaged_theory_is_solved_again(folder):
    solves("supermarket")
    (file,) = folder.glob("*.pickle")
    # The last of these is still a pickle, of another answer.
    for harm in (lambda data: b"", lambda data: data.replace(b"market", b"basket")):
        file.write_bytes(harm(file.read_bytes()))
        assert [solves("supermarket"), solves("supermarket")] == [1, 0]


def test_the_theory_used_least_recently_makes_room(folder, monkeypatch):
    monkeypatch.setattr(cached, "MOST_BYTES", 5 * 4096)
    monkeypatch.setattr(cached, "_TRIM_EVERY", 1)
    for lam in range(20):
        solves("supermarket", lam)
    assert len([*folder.iterdir()]) <= 6
    assert [solves("supermarket", 19), solves("supermarket", 0)] == [0, 1]


@pytest.mark.parametrize("name", ["Stepped", "FromFile"])
def test_theory_follows_a_constant_or_a_file_that_has_changed(name, folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for d in (2, 3):
        (tmp_path / "choices.txt").write_text(str(d))
        (tmp_path / "mine.py").write_text(f"{MODELS}\nCHOICES = {d}\n" + "\n" * d)
        tail = equilibrium(sweep.load_model(f"mine.py:{name}"), 0.5).x
        assert tail[1] == pytest.approx(0.5 ** (1 + d))
    assert len([*folder.glob("equilibrium_*.pickle")]) == 2 * (name == "Stepped")


WARM = """
import sys
from sweep import load_model
from sweep.measures.base import Cell
from sweep.measures.steady import Steady

model, measure = load_model("supermarket"), Steady(horizon=1000)
job, results = measure.start(model, [Cell(50, 0.7, 0)]), []
while job.progress():
    results += job.advance(1)
values = results[0].values | measure.theory(model, 50, 0.7)
print(*(repr(float(values[name].data)) for name in ("mean_queue_cv", "mean_queue_refined")))
print([name for name in ("sympy", "scipy.linalg", "numba.np.linalg") if name in sys.modules])
"""


def test_a_second_run_gives_the_same_numbers_without_the_mathematics_or_the_compiler():
    command = [sys.executable, "-c", WARM]
    first, second = (subprocess.check_output(command, text=True).splitlines() for _ in range(2))
    assert second == [first[0], "[]"]


def test_what_another_process_is_making_is_left_until_last(tmp_path, monkeypatch):
    done = []

    def step(name):
        def make():
            with caching.turn(tmp_path / f"{name}.code"):
                done.append(name)

        return make

    def finish_elsewhere(_):
        done.append("wait")
        caching.write(tmp_path / "a.code", b"")

    monkeypatch.setattr(caching.time, "sleep", finish_elsewhere)
    with file_lock(tmp_path / "a.lock"):
        caching.in_any_order(lambda: caching.in_any_order(step("a"), step("b")), step("c"))
    assert done == ["b", "c", "b", "wait", "a"]


def test_each_kind_of_system_is_compiled_before_the_cells():
    models = ["supermarket", "supermarket(d=3)", "supermarket(buffer=3)", "supermarket(buffer=4)"]
    plan = make_plan(model=[*models, "supermarket(service=erlang(k=2))"], N=5, lam=0.5, seeds=1)
    work = Workload.of(plan, np.ones((5, 1, 1, 1), bool))
    systems = [plan.models[m].queueing_system for m, _, _ in work.examples()]
    assert sorted(sorted(system.features) for system in systems) == [[], ["buffer"], ["service"]]


def test_sizes_that_need_different_kernels_are_each_compiled_before_the_cells():
    plan = make_plan(model="local_choice", N=[5, 10, 5000, 9000], lam=0.5, seeds=1)
    work = Workload.of(plan, np.ones((1, 4, 1, 1), bool))
    assert [N for _, N, _ in work.examples()] == [5, 5000]
