"""Each paper at a tiny scale, and then with its results spoiled."""

import json
import math

import pytest

import sweep
from sweep.dashboards import files
from sweep.papers import luczak_norris, reproduce
from sweep.papers.reproduction import PAPERS
from sweep.planning.config import make_plan

pytestmark = pytest.mark.filterwarnings("ignore:.*too short to trust:sweep.SweepWarning")

MEMORY = {"model": "memory(d=1)"}
TINY = {
    "ying": {"ying": {"N": [100, 200, 400], "lam": 0.5, "horizon": 1000}},
    "luczak-norris": {
        "luczak-norris": MEMORY | {"N": [100, 1000, 10_000], "seeds": 16, "times": [0, 2, 4]},
        "luczak-norris-steady": MEMORY | {"N": 300, "horizon": 1000},
    },
    "fricker": {
        "fricker": {"lam": [0.1, 0.2, 0.3, 0.4], "horizon": 5000},
        "fricker-policies": {"N": [50, 100], "horizon": 1000},
    },
    "ridder-shwartz": {
        "ridder-shwartz": {"model": "weighted_jsq", "levels": [6, 12, 18, 24], "seeds": 4},
        "ridder-shwartz-fluid": {"seeds": 12},
    },
}


def spoil_ying(ds):
    # Without its encoding, the dataset cannot tell that it was changed, so it keeps its theory.
    return [ds.drop_encoding().assign(squared_error=ds["squared_error"] * ds["N"] ** 0.9)]


def spoil_luczak_norris(paths, steady):
    paths = paths.assign(max_queue=paths["max_queue"] + 5, mean_queue=paths["mean_queue"] * 1.05)
    return paths, steady.assign(memory_tail=steady["memory_tail"] * 0.8)


def spoil_fricker(ring, policies):
    return ring.assign(tail=ring["tail"] * 0.9), policies.assign_coords(
        model=policies["model"].values[[0, 2, 1]]
    )


def spoil_ridder_shwartz(overflow, fluid):
    overflow = overflow.assign(log10_probability=overflow["log10_probability"] * 1.05)
    return overflow, fluid.assign_coords(time=fluid["time"] * 1.25)


# What spoils each paper, the claims that must then fail, and how many the errata correct.
SPOILED = {
    "ying": (spoil_ying, ["Theorem 1", "exponent", "constant"], 0),
    "luczak-norris": (spoil_luczak_norris, ["(28)", "(34)", "(26)"], 2),
    "fricker": (spoil_fricker, ["Figure 1", "Proposition 5", "Proposition 6", "section 4"], 2),
    "ridder-shwartz": (spoil_ridder_shwartz, ["Corollary 2", "Lemma 5"], 0),
}


@pytest.fixture
def tiny(monkeypatch):
    """``full`` now means tiny."""
    for name, sweeps in TINY.items():
        monkeypatch.setitem(PAPERS, name, PAPERS[name]._replace(sweeps=sweeps))


@pytest.mark.usefixtures("tiny")
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.long] * (name == "ridder-shwartz")) for name in PAPERS],
)
def test_a_paper_holds_and_can_fail(name, tmp_path, monkeypatch):
    render = files.rendered
    # Drawing each figure once is enough.
    monkeypatch.setattr(
        files, "rendered", lambda s, kind: render(s, kind) if kind == "svg" else b""
    )
    path, claims = reproduce(name, tmp_path, full=True, backend="inline", progress=False)
    spoil, must_fail, corrected = SPOILED[name]
    verdicts = [claim.verdict for claim in claims]
    assert [claim for claim in claims if claim.verdict == "contradicted"] == []
    assert verdicts.count("corrected") == corrected
    assert verdicts.count("confirmed") > len(claims) / 2
    page = path.read_text("utf-8")
    assert page.count("<img") == len(list(tmp_path.glob("*.pdf"))) >= 3
    assert page.count('<span class="') == len(claims)
    theirs = [claim.verdict for claim in claims if not claim.own]
    assert len(claims) - len(theirs) == {"ying": 2, "ridder-shwartz": 1}.get(name, 0)
    assert page.partition("Our own")[0].count('<span class="') == len(theirs)
    assert f"queuesweep: {theirs.count('confirmed')} confirmed" in page

    results = [sweep.open(tmp_path / f"{config}-full.zarr") for config in TINY[name]]
    spoiled = PAPERS[name].examine(*spoil(*results)).claims
    failed = [claim.statement for claim in spoiled if claim.verdict == "contradicted"]
    for words in must_fail:
        assert any(words in statement for statement in failed), words


@pytest.mark.usefixtures("tiny")
def test_the_command_exits_with_1_on_a_contradiction(cli, tmp_path, monkeypatch):
    paper = PAPERS["ying"]
    spoiled = paper._replace(examine=lambda ds: paper.examine(*spoil_ying(ds))._replace(figures={}))
    monkeypatch.setitem(PAPERS, "ying", spoiled)
    monkeypatch.chdir(tmp_path)
    code, printed, _ = cli("reproduce", "Ying", "--full", "--backend", "inline", "--json")
    found = json.loads(printed)
    assert code == 1
    assert (tmp_path / found["report"]).samefile("ying-report/report.html")
    assert {claim["verdict"] for claim in found["claims"]} == {"confirmed", "contradicted"}


def test_a_full_run_is_a_valid_and_larger_plan():
    for paper in PAPERS.values():
        for config, more in paper.sweeps.items():
            assert len(make_plan(config, **more).seeds) > len(make_plan(config).seeds)


@pytest.mark.parametrize("N", [100, 10**6, 10**30])
def test_the_depth_from_the_papers_recursion_is_the_one_from_the_rates(N):
    model = sweep.load_model("memory(d=1)")
    assert luczak_norris.depth(1, 0.7, model.alpha, math.log(N)) == model.distance_depth(N, 0.7)


def test_bad_input(cli, tmp_path):
    (tmp_path / "file").touch()
    code, _, error = cli("reproduce", "friker")
    assert (code, "did you mean 'fricker'" in error) == (2, True)
    code, _, error = cli("reproduce", "ying", "--out", tmp_path / "file")
    assert (code, "give a local folder" in error) == (2, True)
