"""A seeded generator of systems whose steady state is known.

To add a kind of system, write a function that draws one, and list it in ``KINDS``. Each kind has
random numbers of its own, so the other systems stay as they are.
"""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from truths import (
    birth_and_death,
    long_run,
    processor_sharing,
    separate_queues,
    solved,
    solved_mean,
)

import sweep

EXAMPLES = Path(__file__).parents[1] / "examples"


class System(NamedTuple):
    """A point, the function that gives its true values, and the settings of its runs."""

    model: str
    N: int
    lam: float
    truth: Callable
    settings: dict
    estimators: tuple = ()
    """The names in ``repetitions.ESTIMATORS`` to check, if not all."""

    @property
    def length(self):
        shown = {k: f"{v:g}" if isinstance(v, float) else v for k, v in self.settings.items()}
        return ", ".join(f"{key} {value}" for key, value in shown.items())

    @property
    def key(self):
        return f"{self.model}, N = {self.N}, lam = {self.lam}, {self.length}"

    def load(self):
        own = {"random_from_rates": RandomFromRates, "loss_system": LossSystem}
        if self.model in own:
            return own[self.model]()
        return sweep.load_model(str(EXAMPLES / self.model) if ".py:" in self.model else self.model)


class RandomFromRates(sweep.ExchangeablePolicy):
    """Separate M/M/1 queues, for which Stein's control variate leaves only its truncation."""

    def rates(self, x, lam, N):
        for k in x.levels:
            yield sweep.Jump({k: +1}, lam * (x[k - 1] - x[k]))


class LossSystem(sweep.Population):
    """Two choices among servers with four slots. The main result is seldom above 0."""

    def rates(self, x, lam, N):
        for k in x.levels:
            if k <= 4:
                yield sweep.Jump({k: +1}, lam * (x[k - 1] ** 2 - x[k] ** 2))
                yield sweep.Jump({k: -1}, k * (x[k] - x[k + 1]))

    def observables(self, x):
        return {"blocking": x[4] ** 2, "busy_slots": sum(x)}


def _whole(rng, low, high):
    return int(rng.integers(low, high + 1))


def _real(rng, low, high):
    return round(float(rng.uniform(low, high)), 2)


def _load(rng, low, high):
    """Evenly spread in the logarithm of 1 − lam."""
    return round(1 - float(np.exp(rng.uniform(np.log(1 - high), np.log(1 - low)))), 2)


def _horizon(rng, N, most_events):
    """From a third of what can be afforded to all of it, so that some runs are barely enough."""
    return {"horizon": float(f"{most_events / (2 * N) * 3 ** -rng.uniform():.1g}")}


def _against_a_long_run(model, N, lam, settings):
    """The truth is then 50 times as long as a repetition of 8 seeds."""
    truth = functools.partial(long_run, horizon=25 * settings["horizon"])
    return System(model, N, lam, truth, settings)


def _policy(rng):
    return str(rng.choice(["supermarket(d=2)", "supermarket(d=3)", "memory(d=1)", "jiq"]))


def few_exchangeable(rng):
    N = _whole(rng, 2, 4)
    return System(_policy(rng), N, _load(rng, 0.4, 0.85), solved, _horizon(rng, N, 1.5e5))


def heavy_traffic(rng):
    model = str(rng.choice(["supermarket(d=2)", "supermarket(d=3)", "local_choice"]))
    return System(model, 2, _load(rng, 0.9, 0.96), solved, _horizon(rng, 2, 6e5))


def nearly_full(rng):
    """About the shortest run that is not marked as too short."""
    N = _whole(rng, 60, 100)
    horizon = float(f"{1.6e6 / N:.2g}")
    return _against_a_long_run("supermarket(d=2)", N, 0.99, {"horizon": horizon})


def many_exchangeable(rng):
    model, N = str(rng.choice(["supermarket(d=2)", "memory(d=1)"])), _whole(rng, 20, 70)
    return _against_a_long_run(model, N, _load(rng, 0.8, 0.93), _horizon(rng, N, 7e5))


def no_choice(rng):
    model, N = str(rng.choice(["supermarket(d=1)", "local_choice(choice=0)"])), _whole(rng, 3, 20)
    return System(model, N, _load(rng, 0.5, 0.9), separate_queues, _horizon(rng, N, 3e5))


def ring(rng):
    model, N = f"local_choice(choice={_real(rng, 0.3, 1)})", _whole(rng, 3, 4)
    return System(model, N, _load(rng, 0.4, 0.72), solved, _horizon(rng, N, 1.5e5))


def unequal_servers(rng):
    fast = _real(rng, 1.1, 1.7)
    model = f"weighted_jsq(rates=[{fast}, {2 - fast:.2f}], weights=[{_whole(rng, 1, 3)}, 1])"
    return System(model, 2, _load(rng, 0.5, 0.93), solved, _horizon(rng, 2, 1.5e5))


def _served(rng, law):
    model, N = f'supermarket(d=1, service="{law}")', _whole(rng, 1, 6)
    return System(model, N, _load(rng, 0.3, 0.7), separate_queues, _horizon(rng, N, 8e4))


def light_tailed_service(rng):
    laws = [f"erlang(k={_whole(rng, 2, 6)})", f"hyperexponential(scv={_whole(rng, 2, 10)})"]
    return _served(rng, rng.choice(laws))


def lognormal_service(rng):
    return _served(rng, f"lognormal(sigma={_real(rng, 0.5, 1.3)})")


def pareto_service(rng):
    return _served(rng, f"pareto(alpha={_real(rng, 3, 6)})")


def rates_alone(rng):
    """Just long enough to get Stein's control variate."""
    N, lam = _whole(rng, 2, 8), _load(rng, 0.35, 0.55)
    horizon = float(f"{3.6e4 / (2 * N * lam):.2g}")
    return System("random_from_rates", N, lam, separate_queues, {"horizon": horizon})


def work_stealing(rng):
    model, N = "work_stealing.py:WorkStealing", _whole(rng, 2, 4)
    return System(model, N, _load(rng, 0.4, 0.7), solved, _horizon(rng, N, 3e4))


def epidemic(rng):
    model, N = f"sis.py:SIS(outside={_real(rng, 0.01, 0.2)})", _whole(rng, 5, 60)
    return System(model, N, _real(rng, 0.5, 2.5), solved, _horizon(rng, N, 5e4))


def rare_loss(rng):
    N = _whole(rng, 3, 8)
    return System("loss_system", N, _real(rng, 0.3, 1), solved, _horizon(rng, N, 3e4))


def to_a_precision(rng):
    model = str(rng.choice([_policy(rng), "local_choice"]))
    settings = {"precision": f"{_real(rng, 0.4, 0.9)}%"}
    return System(model, 3, _load(rng, 0.5, 0.75), solved, settings)


_closely = functools.partial(solved, tolerance=1e-8)


def fitted(rng):
    """So precise that the control variates are fitted."""
    model = str(rng.choice(["supermarket(d=3)", "memory(d=2)", "local_choice(choice=0.8)"]))
    settings = {"precision": f"{_real(rng, 1, 2) / 100:g}%"}
    return System(model, _whole(rng, 3, 4), _load(rng, 0.6, 0.75), _closely, settings, ("best",))


def fitted_unequal(rng):
    fast = _real(rng, 1.1, 1.7)
    model, settings = f"weighted_jsq(rates=[{fast}, {2 - fast:.2f}])", {"precision": "0.005%"}
    return System(model, 2, _load(rng, 0.7, 0.85), _closely, settings, ("best",))


def fitted_speeds(rng):
    """An exchangeable policy whose servers differ."""
    fast = _real(rng, 1.1, 1.4)
    model = f"supermarket(d={_whole(rng, 2, 3)}, speeds=[{fast}, {2 - fast:.2f}])"
    return System(model, 2, _load(rng, 0.55, 0.7), _closely, {"precision": "0.02%"}, ("best",))


def six_digits(rng):
    """At this precision the states that a fit has not seen matter. One seed is the hard case."""
    model = f"supermarket(d={_whole(rng, 3, 5)})"
    truth = functools.partial(solved, tolerance=1e-10)
    return System(model, 2, _real(rng, 0.1, 0.2), truth, {"precision": 1e-6}, ("one seed",))


def losing_jobs(rng):
    slots, N = _whole(rng, 1, 4), _whole(rng, 2, 8)
    room = f"slots={slots}, buffer={slots + _whole(rng, 2, 8)}"
    model = f'supermarket(d=1, {room}, timeout="exponential(mean={_whole(rng, 2, 30)})")'
    lam = round(slots * _real(rng, 0.5, 1.2), 2)
    return System(model, N, lam, birth_and_death, _horizon(rng, N * slots, 1.5e5))


def sharing(rng):
    law = f"hyperexponential(scv={_whole(rng, 2, 8)})"
    model, N = f'supermarket(d=1, service="{law}", discipline="ps")', _whole(rng, 1, 6)
    return System(model, N, _load(rng, 0.3, 0.7), processor_sharing, _horizon(rng, N, 8e4))


KINDS = {
    few_exchangeable: 3,
    heavy_traffic: 2,
    nearly_full: 1,
    many_exchangeable: 3,
    no_choice: 3,
    ring: 3,
    unequal_servers: 3,
    light_tailed_service: 2,
    lognormal_service: 2,
    pareto_service: 2,
    rates_alone: 1,
    work_stealing: 1,
    epidemic: 3,
    rare_loss: 2,
    to_a_precision: 2,
    fitted: 2,
    fitted_unequal: 1,
    fitted_speeds: 1,
    six_digits: 1,
    losing_jobs: 2,
    sharing: 1,
}
"""How many systems of each kind to draw."""


HARD = [
    System("supermarket(d=1)", 10, 0.9, separate_queues, {"horizon": 1e4}),
    System("supermarket(d=2)", 4, 0.7, solved, {"horizon": 1e4}),
    System(
        'supermarket(d=1, service="lognormal(sigma=1.5)")',
        4,
        0.7,
        separate_queues,
        {"horizon": 1e4},
    ),
]
"""Where Student's interval of the seeds' own values is known to fail."""

_WEIGHTED = "weighted_jsq(rates=[1.5, 0.5], weights=[3, 1])"
# The model, N, lam, a horizon and a precision.
_ORDINARY = [
    ("supermarket(d=2)", 3, 0.7, 1e4, 3e-3),
    ("memory(d=1)", 3, 0.7, 1e4, 6e-3),
    ("local_choice", 4, 0.7, 1e4, 2e-3),
    (_WEIGHTED, 2, 0.7, 1e4, 2e-3),
    ("supermarket(d=2)", 3, 0.95, 1e5, 5e-2),
    ("memory(d=1)", 2, 0.95, 1e5, 1e-1),
    ("local_choice", 3, 0.95, 1e5, 2e-2),
    (_WEIGHTED, 2, 0.95, 1e5, 1e-2),
    ("supermarket(d=2)", 100, 0.95, 1e4, 4e-4),
    ("memory(d=1)", 100, 0.95, 1e4, 1e-3),
]
BUILT_IN = [
    System(model, N, lam, solved_mean if N < 10 else long_run, {"horizon": horizon})
    for model, N, lam, horizon, _ in _ORDINARY
]
"""Ordinary uses, which must seldom be marked."""
BUILT_IN_PRECISION = [
    system._replace(settings={"precision": float(f"{row[-1] * factor:.3g}")}, estimators=(way,))
    for system, row in zip(BUILT_IN, _ORDINARY, strict=True)
    for way, factor in (("best", 1), ("one seed", 8**0.5))
]


def generate(seed):
    """The systems of a seed, by the name of their kind."""
    systems = {}
    for kind, count in KINDS.items():
        rng = np.random.default_rng([seed, zlib.crc32(kind.__name__.encode())])
        systems[kind.__name__] = [kind(rng) for _ in range(count)]
    return systems
