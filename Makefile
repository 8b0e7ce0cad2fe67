PYTHON ?= python3
VENV ?= .venv
SCENARIO ?= gb2050
BIN := $(VENV)/bin

.PHONY: run test lint docs benchmark

run: $(VENV)/.core
	$(BIN)/tideover evaluate "$(SCENARIO)"

# A process never gives back the memory that compiling took, so each part starts afresh.
FIRST_TESTS = tests/cli tests/compute tests/envs
SECOND_TESTS = tests/evaluation tests/policies tests/sizing
test: $(VENV)/.dev
	failed=0; \
	$(BIN)/pytest -n 2 $(FIRST_TESTS) || failed=1; \
	$(BIN)/pytest -n 2 $(SECOND_TESTS) || failed=1; \
	$(BIN)/pytest -n 2 $(addprefix --ignore=,$(FIRST_TESTS) $(SECOND_TESTS)) || failed=1; \
	exit $$failed

lint: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" .ci/lint

docs: $(VENV)/.dev
	rm -rf build/api && mkdir -p build/api/tideover
	cp -r __init__.py $(patsubst %/__init__.py,%,$(wildcard */__init__.py)) build/api/tideover
	PATH="$(abspath $(BIN)):$$PATH" mkdocs build --site-dir build/site

benchmark: $(VENV)/.dev
	$(BIN)/pip install -c constraints.txt -r benchmarks/requirements.txt
	$(BIN)/python benchmarks/speed.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e ".[dev]"
	touch $@
