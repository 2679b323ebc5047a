import pytest
from plugin_kit import agrees, simulate

import sweep

SOURCE = """import random
import numpy as np
import sweep

def helper(queues):
    return queues.length(0)

class Mine(sweep.Policy):
    def step(self, queues, state, rng):
        first = rng.integers(queues.N)
        {}
"""


def write(folder, line):
    (folder / "mine.py").write_text(SOURCE.format(line))
    return f"{folder}/mine.py:Mine"


@pytest.mark.parametrize(
    ("line", "number", "words"),
    [
        ("return self.pick(rng)", 11, "self.pick is not at hand"),
        ("return helper(queues)", 6, "there is no queues.length"),
        ("return secnd", 11, "secnd is not defined"),
        ("queues[first] += 1", 11, "read only"),
        ("return queues[first / 2]", 11, "must be a whole number"),
        ("return rng.integers(0, 2)", 10, "rng has integers(n)"),
        ("pass", 9, "must return a queue's number"),
        ("return np.random.randint(2)", 11, "ignores the cell's seed"),
        ("return random.randrange(2)", 11, "ignores the cell's seed"),
    ],
)
def test_a_mistake_gets_its_file_its_line_and_no_store(tmp_path, cli, line, number, words):
    out = tmp_path / "out.zarr"
    options = ("--N", 2, "--lam", 0.5, "--backend", "inline", "--out", out)
    code, _, err = cli("run", "--model", write(tmp_path, line), *options)
    assert code == 2
    assert f"mine.py:{number}: " in err
    assert words in err
    assert len([line for line in err.splitlines() if not line.startswith("compiling ")]) <= 2
    assert not out.exists()


class Sampler(sweep.Policy):
    extra: int = 0

    def tables(self, N):
        return {"queue": list(range(N))}

    def step(self, queues, state, rng):
        drawn = [self.queue[rng.integers(queues.N + self.extra)] for _ in range(2)]
        return queues.shorter(drawn[0], drawn[1])


@pytest.mark.long
def test_a_step_may_make_lists():
    truth = sweep.exact("supermarket(d=2)", 2, 0.5).mean_queue
    assert agrees(simulate(Sampler, 2, 0.5, horizon=3e5)["mean_queue"], truth, within=0.03)


def test_an_index_out_of_range_stops_an_ordinary_run():
    with pytest.raises(IndexError):
        simulate(Sampler(extra=1), 2, 0.5)
