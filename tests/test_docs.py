"""Runs the manual: each page's `python` and `sh` blocks, in order, in an empty folder."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PREAMBLE = """
import atexit, gc, subprocess, sweep.cli

gc.set_threshold(30_000)
atexit.register(gc.freeze)

def command(*words):
    try:
        sweep.cli.main(list(words))
    except SystemExit as stop:
        assert not stop.code, words
"""


def name(page):
    return str(page.relative_to(ROOT))


def statement(line):
    """A plain `sweep` command runs in the page's process, which spares it seconds of imports."""
    words = shlex.split(line, comments=True)
    if words[:1] == ["sweep"] and not {">", "|", "&&"} & set(words):
        return f"command(*{words[1:]!r})"
    return f"subprocess.run({line!r}, shell=True, check=True)"


def script(page):
    """One Python program for a page, so that its blocks share their variables."""
    for language, text in BLOCK.findall(page.read_text()):
        if file := re.match(r"# file: (\S+)\n", text):
            yield f"__import__('pathlib').Path({file[1]!r}).write_text({text!r})"
        elif language == "sh":
            yield from map(statement, text.replace("\\\n", "").splitlines())
        elif language == "python":
            yield text


def marked(page):
    """The guides run real studies, which take long."""
    return pytest.param(page, marks=[pytest.mark.long] * (page.parent.name == "guides"))


@pytest.mark.parametrize("page", [marked(page) for page in PAGES if any(script(page))], ids=name)
def test_the_examples_run(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join([PREAMBLE, *script(page)]))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "text": True}
    done = subprocess.run([sys.executable, "page.py"], capture_output=True, **options)
    assert done.returncode == 0, done.stderr[-3000:]


def test_the_shell_reads_each_command_as_it_is_run_here():
    blocks = (block for page in PAGES for block in BLOCK.findall(page.read_text()))
    lines = (line for kind, text in blocks if kind == "sh" for line in text.splitlines())
    for line in lines:
        if (run := statement(line.removesuffix("\\"))).startswith("command"):
            shown = 'sweep() { printf "%s\\n" "$@"; }; ' + line.removesuffix("\\")
            words = subprocess.check_output(["sh", "-c", shown], text=True).splitlines()
            assert run == f"command(*{words!r})"


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
