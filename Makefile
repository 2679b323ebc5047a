PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt

# The tests start many processes, and each would compile every library's source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint pytest bench validate docs

run: .venv/installed
	$(BIN)/sweep run quickstart --out quickstart.zarr --backend ray

test: .venv/installed-test
	$(MAKE) --no-print-directory --keep-going --jobs 2 lint pytest

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

pytest: .venv/installed-test
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

bench: .venv/installed-test .venv/installed-bench
	$(BIN)/python benchmarks/report.py

validate: .venv/installed-test
	$(BIN)/pytest -n 2 --dist loadfile -m long
	$(BIN)/python validation/report.py

docs: .venv/installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable .
	touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --no-compile --editable '.[$*]'
	touch $@
