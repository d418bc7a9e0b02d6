# Every target makes its own environment. For another Python: make test PYTHON=python3.12 VENV=.venv312
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The strict editable install links each file, so it is repeated when a folder gains or loses one.
FOLDERS := $(shell find calibration data models priors -type d -not -name __pycache__)

.PHONY: install demo test lint benchmark

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml $(FOLDERS)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tbcalib needs Python 3.11 or later: set PYTHON.")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -e '.[dev]' --config-settings editable_mode=strict
	touch $@

demo: install
	$(BIN)/tbcalib run India --out runs/demo --force

test: install
	$(BIN)/pytest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p tbcalib

benchmark: install
	$(BIN)/python -m pip install --quiet -e '.[benchmarks]' --config-settings editable_mode=strict
	$(BIN)/python benchmarks/compare.py $(ARGS)
