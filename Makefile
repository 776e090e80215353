PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
PYTEST = OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal
OLDEST := .venv-oldest
DEMO := .venv-demo
BENCH_BIN := .venv-bench/bin
BENCH_READY := .venv-bench/.installed
# A benchmark is a file in tests/benchmarks that runs as a script.
BENCHMARKS = $(basename $(notdir $(shell grep -l '^if __name__ == "__main__"' tests/benchmarks/*.py)))

.PHONY: demo test test-slow test-oldest lint docs bench bench-docs

demo: $(DEMO)/.installed
	@$(DEMO)/bin/python docs/demo.py

test: $(READY)
	$(PYTEST) -m "not slow"

test-slow: $(READY)
	$(PYTEST) -m slow

# The quick tests, on the oldest versions that pyproject.toml allows.
test-oldest: BIN := $(OLDEST)/bin
test-oldest: $(OLDEST)/.installed
	$(PYTEST) -m "not slow"

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy plugins/*/__init__.py  # which their stubs hide from the line above
	$(BIN)/lint-imports --no-logo

docs: .venv/.docs
	OMP_NUM_THREADS=1 $(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs docs/_build
	$(BIN)/pytest -q tests/site

# ONLY names the benchmarks, and ARGS their options; ARGS=--quick is a smoke run.
bench: $(BENCH_READY)
	$(if $(filter-out $(BENCHMARKS),$(ONLY)),$(error ONLY must be among: $(BENCHMARKS)))
	@failed=; for name in $(or $(ONLY),$(BENCHMARKS)); do \
		printf '\n## %s\n' $$name; \
		OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
			$(BENCH_BIN)/python tests/benchmarks/$$name.py $(ARGS) || failed="$$failed $$name"; \
	done; \
	test -z "$$failed" || { echo "Failed:$$failed" >&2; exit 1; }

# Measures the manual's tables and figures again. ONLY names the pages; ARGS=--resume goes on.
bench-docs: $(BENCH_READY)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests/benchmarks \
		$(BENCH_BIN)/python -m pages $(if $(ONLY),--only $(ONLY)) $(ARGS)

$(DEMO)/.installed: pyproject.toml
	$(PYTHON) -m venv $(DEMO)
	$(DEMO)/bin/pip install --quiet --no-compile --editable .
	touch $@

.venv/.docs: $(READY)
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@

$(OLDEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) .ci/oldest.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/constraints.txt --editable ".[test]"
	touch $@

$(BENCH_READY): pyproject.toml
	test -x $(BENCH_BIN)/pip || $(PYTHON) -m venv .venv-bench
	$(BENCH_BIN)/pip install --quiet --editable ".[bench,plot]"
	touch $@

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
