# Every target makes its own environment. For another Python: make test PYTHON=python3.12 VENV=.venv312
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The strict editable install links each file, so it is repeated when a folder gains or loses one.
FOLDERS := $(shell find calibration data models priors -type d -not -name __pycache__)
LOWEST_TESTS := data report/test_report.py report/test_appendix.py report/test_brief.py::test_a_brief_says_plainly_that_a_cut_costs_lives \
	runs/test_saving.py evidence/test_surveys.py validation/test_hindcast.py
QUICK_TESTS := data priors models/test_vocabulary.py inference/test_likelihood.py catalogue/test_catalogue.py cli/test_options.py
GOAL ?= test

.PHONY: install demo test quick lint lowest sunode docs fresh wheels benchmark

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml $(FOLDERS)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tbcalib needs Python 3.11 or later: set PYTHON.")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet $(PINS) -e '.[dev]' --config-settings editable_mode=strict
	touch $@

demo: install
	$(BIN)/tbcalib run India --out runs/demo --force

test: install
	$(BIN)/pytest $(TESTS)

quick: install
	$(BIN)/pytest $(QUICK_TESTS:%=tests/%)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p tbcalib
	$(BIN)/lint-imports --no-cache

# The oldest versions that pyproject.toml allows, on the tests that lean most on libraries.
lowest:
	mkdir -p .venv-lowest
	sed -n '/^dependencies/,/^]/s/.*"\([a-z0-9-]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > .venv-lowest/pins.txt
	$(MAKE) $(GOAL) VENV=.venv-lowest PINS="-c .venv-lowest/pins.txt" TESTS="$(LOWEST_TESTS:%=tests/%)"

# sunode is on conda-forge alone, so this needs micromamba.
sunode:
	test -x .venv-sunode/bin/pip || micromamba create --yes --quiet --prefix ./.venv-sunode --file environment.yml
	.venv-sunode/bin/python -c 'import sunode'
	$(MAKE) $(GOAL) VENV=.venv-sunode TESTS=tests/inference/test_sunode.py

docs: install
	$(BIN)/python -m pip install --quiet $$($(BIN)/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["docs"])')
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env -c docs . build/site

fresh: install
	$(BIN)/python tests/fresh.py

wheels:
	test -x .venv-wheels/bin/pip || $(PYTHON) -m venv .venv-wheels
	.venv-wheels/bin/python -m pip install --quiet --upgrade uv
	.venv-wheels/bin/python tests/wheels.py

benchmark: install
	$(BIN)/python -m pip install --quiet -e '.[benchmarks]' --config-settings editable_mode=strict
	$(BIN)/python benchmarks/compare.py $(ARGS)
