PYTHON ?= python3
BIN := .venv/bin
SPARK_VENV ?= .venv/spark
# Without --no-compile, pip would byte-compile thousands of modules that are never imported.
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable

.PHONY: demo test test-lowest test-spark fuzz lint bench

demo: .venv/installed
	@mkdir -p demo
	@echo "Writing a sample book."
	$(BIN)/twolives sample 100000 demo/book.parquet
	@echo "Valuing it. The first run compiles the kernels for this machine, which takes most of the time."
	$(BIN)/twolives value demo/book.parquet --by line --compare --out demo/results.parquet --report demo/report.html
	@echo "Results are in demo/results.parquet, and the report is demo/report.html."

# Many tests start the command, and each start would compile the libraries anew where bytecode isn't kept.
test: .venv/installed-dev
	PYTHONDONTWRITEBYTECODE= PYTHONPYCACHEPREFIX=$(CURDIR)/.venv/bytecode $(BIN)/pytest -n auto --dist loadfile

# The oldest Typer uses parts of Click that are deprecated, which is none of our code's doing.
test-lowest: .venv/installed-dev
	$(PYTHON) -m venv --clear .venv/lowest
	$(BIN)/python tests/lowest.py > .venv/lowest/constraints.txt
	.venv/lowest/bin/python -m pip install --quiet --no-compile --constraint .venv/lowest/constraints.txt --editable '.[test]'
	.venv/lowest/bin/pytest -n auto --dist loadfile -W ignore::DeprecationWarning:typer

# Runs the Spark example of docs/pipelines.md, which needs Java 17 or later. PySpark is large, so it gets an environment
# of its own. The import makes a missing PySpark an error, where the test would only be skipped.
test-spark: $(SPARK_VENV)/installed
	$(SPARK_VENV)/bin/python -c "import pyspark"
	$(SPARK_VENV)/bin/pytest tests/test_docs.py::test_the_spark_example

fuzz: .venv/installed-dev
	$(BIN)/python tests/fuzz.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@echo "Making a virtual environment in .venv."
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	@echo "Installing twolives and its libraries into .venv."
	$(INSTALL) .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(INSTALL) '.[dev]'
	touch $@ .venv/installed

.venv/installed-bench: pyproject.toml | $(BIN)/python
	$(INSTALL) '.[bench]'
	touch $@

$(SPARK_VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(SPARK_VENV)
	$(SPARK_VENV)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '.[test-spark]'
	touch $@
