"""The page in headless Chromium. Every test also fails on a console error or an outside request."""

import contextlib
import csv
import importlib
import os
import re

import dashboard_kit as kit
import pytest

import sweep
from sweep.dashboards import Dashboard, export
from sweep.dashboards.figures import specification
from sweep.measures.base import Cell
from sweep.store.writer import Writer


@pytest.fixture(scope="module")
def browser():
    if not kit.find_chromium():
        reason = "the browser tests need Chromium on PATH: on Debian, apt-get install chromium"
        (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)(reason)
    with kit.chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser, tmp_path):
    faults = []
    with contextlib.ExitStack() as stack:

        def visit(store, how="served", width=1366):
            if how == "served":
                url = stack.enter_context(Dashboard(store, port=0)).url
            else:
                url = export(store, tmp_path / "report.html").as_uri()
            page = browser.new_page(viewport={"width": width, "height": 700})
            stack.callback(page.close)
            page.on("pageerror", faults.append)
            page.on("console", lambda m: m.type == "error" and faults.append(m.text))
            page.on("request", lambda r: r.url.startswith(url) or faults.append(r.url))
            page.goto(url)
            kit.settled(page)
            return page

        yield visit
    assert not faults


def go(page, tab):
    page.click(f"#tab-{tab}")
    kit.settled(page)
    assert page.is_hidden("#problem")


def choose(page, **controls):
    for name, value in controls.items():
        page.select_option(f"#{name}", str(value))
        kit.settled(page)


def card(page, view):
    return page.locator(f"figure[data-view='{view}']")


def drawn(page, view):
    """The rows that the browser's Vega holds, in the columns and order of a figure's."""
    return card(page, view).evaluate("card => card.embedded.spec.datasets.rows")


def estimates(rows, over):
    found = [row for row in rows if row["estimate"] is not None]
    return {(row.get("model"), row[over]): row["estimate"] for row in found}


def texts(page, view):
    return card(page, view).locator("svg text").all_text_contents()


@pytest.mark.parametrize("how", ["served", pytest.param("exported", marks=pytest.mark.long)])
def test_the_controls_and_every_steady_view(visit, steady, how):
    page = visit(steady, how)
    assert page.inner_text("#progress") == "108 of 108 cells done"
    for view in ("load", "size"):
        box = card(page, view).bounding_box()
        assert box["y"] + box["height"] < 700, "the first screen needs no scrolling"
        assert {*kit.MODELS, "large-N limit", "mean queue length (jobs)"} <= set(texts(page, view))
        assert card(page, view).locator(".mark-line path[stroke-dasharray='6,4']").count() == 3
        assert card(page, view).locator(".mark-area path").count() == 3

    choose(page, N=10, lam=0.7)
    card(page, "load").locator(".mark-symbol.role-mark path").last.hover(force=True)
    tip = page.inner_text("#vg-tooltip-element")
    value, width = map(float, re.search(r"([\d.]+) ± ([\d.]+)", tip).groups())
    assert "supermarket(d=3)" in tip
    assert value == pytest.approx(kit.mean_queue(3, 10, 0.9), abs=3 * width)

    before = card(page, "load").locator(".mark-line path").first.get_attribute("d")
    page.check("#load-log-y")
    kit.settled(page)
    assert card(page, "load").locator(".mark-line path").first.get_attribute("d") != before

    page.uncheck("#model-0")
    choose(page, metric="mean_sojourn")
    assert "supermarket(d=1)" not in texts(page, "load")
    assert "Mean sojourn time against λ" in texts(page, "load")
    assert card(page, "load").locator(".mark-line path").first.get_attribute("stroke") == "#D55E00"

    ds, chosen = sweep.open(steady), {"N": 10, "lam": 0.7, "models": kit.MODELS[1:]}
    tabs = {
        "Overview": {"load": "lam", "size": "N"},
        "Tails": {"tail": "k"},
        "Convergence": {"error": "N"},
        "Correlation": {"correlation": "distance"},
        "Latency": {"latency": "quantile"},
        "Difference": {"difference": "lam", "difference-size": "N"},
    }
    for tab, views in tabs.items():
        go(page, tab)
        if tab == "Difference":
            choose(page, a=kit.MODELS[1], b=kit.MODELS[2])
        for view, over in views.items():
            rows = specification(ds, view, metric="mean_sojourn", **chosen)["datasets"]["rows"]
            assert estimates(drawn(page, view), over) == pytest.approx(estimates(rows, over), 1e-5)
            assert card(page, view).locator(".mark-symbol.role-mark path").count() > 2
    go(page, "Provenance")
    assert "numpy" in page.inner_text("#details")


def downloaded(page, button):
    with page.expect_download() as download:
        page.click(button)
    return download.value.path()


def test_a_parameter_on_a_phone_with_its_numbers(visit, systems):
    page, ds = visit(systems, width=390), sweep.open(systems)
    for against, lines in (("d", 3), ("dispatchers", 2)):
        choose(page, against=against)
        expected = specification(ds, "parameter", against=against)["datasets"]["rows"]
        expected = estimates(expected, "parameter")
        assert estimates(drawn(page, "parameter"), "parameter") == pytest.approx(expected, 1e-5)
        assert page.locator(".models input").count() == lines
        edges = "texts => texts.map(text => text.getBoundingClientRect().right)"
        box = card(page, "parameter").bounding_box()
        assert max(page.locator("svg text").evaluate_all(edges)) < box["x"] + box["width"] <= 390

    page.click("#parameter-table")
    assert page.locator(".numbers tbody tr").count() == 6
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    rows = csv.DictReader(downloaded(page, "#parameter-csv").read_text().splitlines())
    saved = {
        (r["model"], int(r["dispatchers"])): float(r["mean queue length (jobs)"]) for r in rows
    }
    assert saved == pytest.approx(expected, 1e-5)
    assert "against dispatchers" in downloaded(page, "#parameter-svg").read_text()
    assert downloaded(page, "#parameter-png").read_bytes().startswith(b"\x89PNG")

    page.uncheck("#model-0")
    kit.settled(page)
    assert page.locator(".numbers tbody tr").count() == 3


def test_paths_and_overflow(visit, transient, overflow):
    page = visit(transient)
    go(page, "Paths")
    assert page.input_value("#N") == "100"
    assert "fluid limit" in texts(page, "paths")
    assert card(page, "paths").locator(".mark-area path").count() == 6
    choose(page, k=1)
    assert any("k = 1" in text for text in texts(page, "tail-paths"))

    page = visit(overflow)
    go(page, "Overflow")
    assert any("slope −1.303 per job" in text for text in texts(page, "overflow"))
    assert min(estimates(drawn(page, "overflow"), "level").values()) < -1000


@pytest.mark.long
def test_it_follows_a_sweep_from_an_empty_store(visit, tmp_path):
    plan = kit.plan(seeds=1)
    with Writer(tmp_path / "live.zarr", plan) as writer:
        page = visit(tmp_path / "live.zarr")
        for tab in reversed(page.locator("nav button").all_inner_texts()):
            go(page, tab)
        assert "unfinished" in page.inner_text("#source")
        assert card(page, "load").inner_text().strip() == "No cell is done yet."

        kit.fill(writer, plan, lambda model, cell: cell.N == 10 and model.d < 3)
        page.wait_for_selector("#progress:text-is('6 of 27 cells done')")
        kit.settled(page)
        assert len(estimates(drawn(page, "load"), "lam")) == 6
        assert "not reliable" not in card(page, "load").inner_text()
        choose(page, metric="mean_sojourn")
        assert "Hollow points, no interval" in card(page, "load").inner_text()
        assert card(page, "load").locator(".role-mark path[fill=white]").count() == 6
        choose(page, metric="mean_queue")
        for tab in reversed(page.locator("nav button").all_inner_texts()):
            go(page, tab)

        choose(page, lam=0.5)
        kit.fill(writer, plan)
        page.wait_for_selector("#progress:text-is('27 of 27 cells done')")
        kit.settled(page)
        assert page.inner_text("#source") == "steady · finished"
        assert page.input_value("#lam") == "0.5"
        assert len(estimates(drawn(page, "size"), "N")) == 9


@pytest.mark.parametrize("how", ["served", "exported"])
def test_markup_stays_text(visit, tmp_path, how):
    odd = kit.Named(tag=kit.MARKUP)
    plan = kit.plan(model=["supermarket(d=1)", odd], N=10, lam=[0.5, 0.7], seeds=2)
    with Writer(tmp_path / "odd.zarr", plan) as writer:
        kit.fill(writer, plan, lambda _, cell: cell.lam == 0.5 or cell.seed == 0)
        writer.fail(odd.label, Cell(10, 0.7, 1), f"ValueError: {kit.MARKUP}")
    page = visit(tmp_path / "odd.zarr", how)
    assert page.inner_text("#progress") == "6 of 8 cells done, 1 failed"
    assert kit.MARKUP in page.inner_text("#controls")
    card(page, "load").locator(".mark-symbol.role-mark path").last.hover(force=True)
    assert kit.MARKUP in page.inner_text("#vg-tooltip-element")
    go(page, "Difference")
    go(page, "Cells")
    assert f"ValueError: {kit.MARKUP}" in page.inner_text("#details")
    squares = card(page, "cells").locator(".mark-rect.role-mark path").all()
    fills = sorted(square.get_attribute("fill") for square in squares)
    assert fills == ["#0072B2", "#0072B2", "#9CCBEA", "#D55E00"]
    go(page, "Provenance")
    assert kit.MARKUP in page.inner_text("#details")
    assert page.evaluate("[window.ran, document.images.length]") == [None, 0]


@pytest.mark.long
def test_an_export_that_cannot_hold_everything_says_so(visit, tmp_path, monkeypatch):
    module = importlib.import_module("sweep.dashboards.export")
    monkeypatch.setattr(module, "_MOST_BYTES", 1_080_000)
    grid = {"N": {"from": 10, "to": 49}, "lam": {"from": 0.3, "to": 0.89, "step": 0.01}}
    store = kit.store(tmp_path / "wide.zarr", model="supermarket(d=2)", seeds=1, **grid)
    page = visit(store, "exported")
    assert (tmp_path / "report.html").stat().st_size <= 1_080_000
    assert "keeps only" not in card(page, "load").inner_text()
    choose(page, metric="mean_sojourn", N=48)
    shown = int(re.search(r"the nearest, (\d+), is shown", card(page, "load").inner_text())[1])
    assert any(f"N = {shown}" in text for text in texts(page, "load"))
    value = estimates(drawn(page, "load"), "lam")["supermarket(d=2)", 0.89]
    stored = sweep.open(store)["mean_sojourn"].sel(N=shown, lam=0.89).item()
    assert value == pytest.approx(stored, rel=1e-8)
