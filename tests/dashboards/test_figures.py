import json
import math
from xml.etree import ElementTree

import dashboard_kit as kit
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep.dashboards import figure, panels, plot, views
from sweep.dashboards.figures import specification
from sweep.store.writer import Writer


def rows(store, view, **options):
    return specification(sweep.open(store), view, **options)["datasets"]["rows"]


def test_views_follow_the_data(steady, transient, overflow):
    assert views(steady) == [
        *("load", "size", "parameter", "tail", "error", "bias", "correlation", "latency"),
        *("difference", "difference-size", "cells", "provenance"),
    ]
    assert {"paths", "tail-paths"} < set(views(transient))
    assert "load" not in views(transient)
    assert "overflow" in views(overflow)
    assert views(sweep.open(overflow).sel(lam=0.5))[0] == "overflow"
    assert "difference" not in views(sweep.open(steady).sel(model=kit.MODELS[0]))


def test_a_figure_holds_the_summary(steady):
    summary = sweep.summarize(sweep.open(steady)).sel(N=100)
    found = rows(steady, "load", N="1e2", models=["Supermarket(d=3)", "supermarket"])
    assert len(found) == 6
    for row in found:
        point = summary.sel(model=row["model"], lam=row["lam"])
        for name in ("estimate", "half_width", "limit"):
            assert row[name] == point[name].item()


def test_a_marked_point_is_hollow_and_its_cause_is_named(steady, tmp_path):
    ds = sweep.open(steady)
    assert "not reliable" not in str(specification(ds, "load", N=100)["title"])
    ds["too_short"].loc[{"model": kit.MODELS[1], "lam": 0.9}] = 1
    for view, marked in (("load", 1), ("difference", 1), ("size", 3), ("latency", 4)):
        spec = specification(
            ds, view, models=kit.MODELS[:2], **({} if marked == 1 else {"lam": 0.9})
        )
        assert [row["remark"] for row in spec["datasets"]["rows"] if row["remark"]] == [
            "too short"
        ] * marked
        assert spec["title"]["subtitle"][1] == "hollow points are not reliable: too short"
    plot(ds, tmp_path / "load.svg", "load")
    points = ElementTree.parse(tmp_path / "load.svg").iter("{http://www.w3.org/2000/svg}path")
    assert sum(point.get("fill") == "white" for point in points) == 1


def test_the_fit_the_decay_and_the_difference(steady, overflow):
    for view in ("error", "bias"):
        for row in rows(steady, view, models="supermarket(d=3)"):
            assert row["fit"] == pytest.approx(3 / row["N"], rel=0.1)
            assert row["limit"] == pytest.approx(3 / row["N"])
            assert float(row["note"].split()[1].replace("−", "-")) == pytest.approx(-1, abs=0.03)
    for row in rows(overflow, "overflow", models="supermarket(d=2)"):
        assert row["decay"] == pytest.approx(1 - 2 * row["level"] / math.log(10), abs=1e-3)
    for row in rows(steady, "difference", N=10, models=kit.MODELS[:0:-1]):
        expected = kit.mean_queue(3, 10, row["lam"]) - kit.mean_queue(2, 10, row["lam"])
        assert row["estimate"] == pytest.approx(expected, abs=3 * row["half_width"])


def test_an_error_that_cannot_be_told_from_zero_is_a_bound(transient, steady):
    ds = sweep.open(transient)
    summary = sweep.summarize(ds).isel(time=-1, lam=0)
    spec = specification(ds, "bias")
    for row in spec["datasets"]["rows"]:
        point = summary.sel(model=row["model"], N=row["N"])
        gap, width = abs(point["gap"].item()), point["half_width"].item()
        expected = (None, gap + width) if gap <= width else (gap, None)
        assert (row["estimate"], row["upper_bound"]) == expected
    assert "cannot be told from 0" in str(spec["title"])
    clear = sweep.open(steady).sel(N=[10, 100])
    assert "cannot be told" not in str(specification(clear, "bias")["title"])


def test_paths_open_where_single_runs_can_be_seen(transient):
    ds = sweep.open(transient)
    assert "N = 100," in str(specification(ds, "paths")["title"])
    assert "N = 1,000," in str(specification(ds, "tail")["title"])


def test_a_line_under_another_is_wider(overflow):
    ds = sweep.open(overflow)
    assert not any(row["covered_by"] for row in rows(overflow, "overflow"))
    ds["log10_probability"][2] = ds["log10_probability"][0].values
    found = specification(ds, "overflow")["datasets"]["rows"]
    assert {row["model"] for row in found if row["covered_by"]} == {kit.MODELS[0]}


def test_a_column_figure_fits_and_has_one_notation(tmp_path):
    long = "supermarket(d=[2, 3], service='lognormal(sigma=1.5)', buffer=[10, 20], refresh=[1, 2])"
    store = kit.store(tmp_path / "s.zarr", model=long, N=[100, 10**4, 10**6], lam=0.5, seeds=2)
    (path,) = plot(store, tmp_path / "a.svg", "error", width="column", title="Long words " * 9)
    root = ElementTree.parse(path).getroot()
    assert root.get("width") == "240"
    texts = list(root.itertext())
    assert {"1e2", "1e6", "1e−4"} <= set(texts)
    assert not {"100", "10,000", "0.01"} & set(texts)
    assert max(map(len, texts)) <= 56


def test_a_limit_far_below_the_runs_does_not_set_the_scale(steady):
    found = rows(steady, "tail", models="supermarket(d=3)")
    assert max(row["k"] for row in found) == 6


def test_blocks_of_cells_count_every_cell(tmp_path):
    grid = {"N": {"from": 2, "to": 30}, "lam": {"from": 0.2, "to": 0.9, "step": 0.01}, "seeds": 2}
    store = kit.store(tmp_path / "s.zarr", lambda _, cell: cell == (30, 0.9, 1), **grid)
    found = rows(store, "cells")
    assert sum(row["pending"] for row in found) == 3 * 29 * 71 * 2 - 3
    assert {(row["N"], row["lam"]) for row in found if row["done"]} == {("29–30", "0.9")}


def test_every_view_is_valid_and_draws_its_labels(steady, transient, overflow, tmp_path):
    seen = set()
    for store in (steady, transient, overflow):
        ds = sweep.open(store)
        new = [view for view in views(ds) if view not in seen]
        seen.update(new)
        for view, path in zip(new, plot(ds, tmp_path, new, format="svg"), strict=True):
            label = "supermarket" if view == "parameter" else "supermarket(d=1)"
            assert label in "".join(ElementTree.parse(path).getroot().itertext()), view
    for view in ("size", "cells", "provenance"):
        figure(steady, view).to_dict(validate=True)
    figure(steady, width=250).to_dict(validate=True)


def test_a_lone_value_labels_its_axis(steady, tmp_path):
    (path,) = plot(sweep.open(steady).sel(N=10, lam=0.7), tmp_path / "one.svg", "load")
    assert "0.7" in ElementTree.parse(path).getroot().itertext()


def test_a_notebook_gets_a_picture_and_no_link(steady):
    chart = figure(sweep.open(steady).sel(lam=0.7), title="Mine").properties(width=300)
    bundle = chart._repr_mimebundle_()
    assert ">Mine<" in bundle["image/svg+xml"]
    assert bundle["application/vnd.vegalite.v6+json"]["width"] == 300
    assert "text/html" not in bundle


def test_an_empty_store_and_models_that_share_no_point(tmp_path):
    apart = [{"name": "supermarket", "d": 1, "lam": 0.5}, {"name": "supermarket", "lam": 0.7}]
    with Writer(tmp_path / "s.zarr", kit.plan(model=apart)):
        pass
    assert len(plot(tmp_path / "s.zarr", tmp_path, format="svg")) == 8


def test_more_models_than_colours(tmp_path):
    store = kit.store(
        tmp_path / "s.zarr", model="supermarket(d=[1,2,3,4,5,6,7,8,9])", N=10, lam=0.5
    )
    with pytest.warns(sweep.SweepWarning, match="first 8 of 9"):
        assert len(rows(store, "load")) == 8


@pytest.mark.parametrize(("ending", "start"), [("pdf", b"%PDF"), ("PNG", b"\x89PNG")])
def test_the_command_writes_a_file(cli, steady, tmp_path, ending, start):
    out = tmp_path / "new" / f"tail.{ending}"
    code, printed, _ = cli("plot", steady, "--view", "tail", "--out", out, "--linear-y", "--json")
    assert (code, json.loads(printed)) == (0, [str(out)])
    assert out.read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--view", "tails"], "did you mean 'tail'"),
        (["--view", "paths"], "lack the view paths"),
        (["--N", "50"], "N = 50 is not in the results: choose one such as 10, 100, 1000"),
        (["--time", "1"], "have no time"),
        (["--metric", "mean_queu"], "did you mean 'mean_queue'"),
        (["--model", "memory"], "unknown model"),
        (["--view", "difference", "--model", "supermarket"], "two different models, not 1"),
        (["--out", "a.jpg"], "pdf, svg or png"),
        (["--out", "a.svg", "--format", "png"], "a single format"),
        (["--out", "a.svg", "--view", "load", "--view", "size"], "give a folder"),
        (["--width", "5"], "width = 5"),
    ],
)
def test_bad_input(cli, steady, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    code, _, error = cli("plot", steady, *arguments)
    assert code == 2
    assert message in error
    assert not list(tmp_path.iterdir())


@given(st.floats(), st.floats(0, 1e300) | st.just(math.nan))
def test_shortened_numbers_stay_well_inside_their_interval(value, width):
    table = xr.Dataset({"estimate": ("x", [value]), "half_width": ("x", [width])})
    (sent,) = panels._values(table, "estimate")
    if np.isfinite(value):
        assert abs(sent - value) <= max(np.nan_to_num(width) / 1000, abs(value) * 1e-9)
    else:
        assert sent is None


@given(st.sampled_from(["k", "lam"]), st.integers(1, 5000), st.integers(50, 1000))
def test_thinning_keeps_the_ends_and_the_first_levels(dim, size, most):
    kept = panels._places(dim, size, most)
    assert kept == sorted(set(kept))
    assert (kept[0], kept[-1], len(kept)) == (0, size - 1, min(size, most))
    assert dim != "k" or kept[:25] == list(range(min(size, 25)))
