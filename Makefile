PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test fuzz lint bench

demo: .venv/installed
	mkdir -p demo
	$(BIN)/twolives sample 100000 demo/book.parquet
	$(BIN)/twolives value demo/book.parquet --by line --compare --out demo/results.parquet --report demo/report.html
	@echo "Results are in demo/results.parquet, and the report is demo/report.html."

test: .venv/installed-dev
	$(BIN)/pytest -n auto --dist loadfile

fuzz: .venv/installed-dev
	$(BIN)/python tests/fuzz.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[plots]'
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@ .venv/installed

.venv/installed-bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	touch $@
