PYTHON ?= python3
BIN := .venv/bin
# One stamp for each set of extras, so that `make demo` installs only what it needs.
STAMP := .venv/.installed

.PHONY: demo install test test-long replay generate lint bench constraints

demo: $(STAMP)-core
	$(BIN)/turnwatch demo

install: $(STAMP)-all

# Tests start many processes. Each would compile the source and the kernels anew.
test test-long: $(STAMP)-test
	$(BIN)/python -m compileall -q estimator drivers service hil
	$(BIN)/turnwatch compile
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m '$(if $(filter test,$@),not )long'

replay: $(STAMP)-test
	$(BIN)/python tests/support/replay.py

generate: $(STAMP)-core
	$(BIN)/python -m turnwatch.estimator.generated

lint: $(STAMP)-test $(STAMP)-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	.ci/typecheck
	$(BIN)/python .ci/check_imports.py

bench: $(STAMP)-bench
	set -e; for name in solvers throughput commands readers detectors daemon first_start; do $(BIN)/python benchmarks/$$name.py; done

constraints: $(STAMP)-test $(STAMP)-lint $(STAMP)-bench
	$(BIN)/pip list --format freeze --exclude-editable --exclude pip --exclude setuptools > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Turnwatch needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

$(STAMP)-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.$(if $(filter core,$*),,[$*])'
	@touch $@
