import json
import math

import pytest

import sweep
from theory.populations import SIS


class Approximated(sweep.Policy):
    def approximation(self, lam):
        return "guess", [1, lam, lam**3]


def test_json(cli):
    code, out, err = cli("limit", "supermarket(d=2)", "--lam", "0.9", "--json")
    found = json.loads(out)
    assert (code, err) == (0, "")
    assert found["tail"][:3] == pytest.approx([1, 0.9, 0.729])
    assert found["log10_tail"][15] == pytest.approx((2**15 - 1) * math.log10(0.9))
    names = ("mean_queue", "first_order", "n_times_squared_error")
    assert [found[name] for name in names] == pytest.approx([2.35265164, 3.98642699, 2.86191843])
    assert found["second_order"] == pytest.approx(5.322664, abs=1e-6)


def test_what_does_not_apply_is_null_and_explained(cli):
    found = json.loads(cli("limit", "memory(d=2)", "--lam", "0.5", "--json")[1])
    assert found["second_order"] is None
    assert found["tail"][6] == 0
    assert "fast variable" in cli("limit", "memory(d=2)", "--lam", "0.5")[1]


@pytest.mark.parametrize(
    ("label", "lam", "words"),
    [
        ("round_robin", "0.5", "no large-N limit"),
        ("supermarket", "1", "keep lam below 1"),
        ("supermarket", "0,9", "decimal point"),
    ],
)
def test_refusals(cli, label, lam, words):
    code, out, err = cli("limit", label, "--lam", lam)
    assert (code, out) == (2, "")
    assert words in err


def test_an_approximation_is_labelled(cli):
    found = sweep.limit(Approximated, 0.5)
    assert (found.mean_queue, found.approximation, found.first_order) == (0.625, "guess", None)
    assert "Not a limit" in cli("limit", f"{__file__}:Approximated", "--lam", "0.5")[1]
    with pytest.raises(sweep.InputError, match="no steady state"):
        sweep.limit(Approximated, 1)


def test_a_population_has_its_own_observables():
    found = sweep.limit(SIS(), 4)
    assert (found.mean_queue, found.tail) == (None, None)
    # The quasi-stationary mean of the logistic epidemic is N(1 − 1/λ) − 1/(λ − 1) + O(1/N).
    assert (found.observables["infected"]["limit"], found.first_order) == pytest.approx(
        (0.75, -1 / 3)
    )


@pytest.mark.parametrize(("label", "lam"), [("memory", 0.9), ("supermarket", 0.99)])
def test_a_term_that_is_zero_shows_no_rounding_error(label, lam):
    """Without losses, the utilisation is lam at every N."""
    found = sweep.limit(label, lam).metrics
    assert found["utilization"]["first_order"] == 0
    assert not found["utilization"]["second_order"]
    assert found["mean_sojourn"]["first_order"] > 1
