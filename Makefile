PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
# One BLAS thread: the tests fill the cores with processes of their own.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadgroup

.PHONY: demo test test-slow parity lint bench

demo: $(INSTALLED)  ## Run the quickstart experiment and write its report
	$(BIN)/bagsim run quickstart -o runs/quickstart.zarr
	$(BIN)/bagsim report runs/quickstart.zarr -o runs/quickstart-report

test: $(INSTALLED)  ## The quick tests
	$(PYTEST)

test-slow: $(INSTALLED)  ## Killed processes, SLURM time limits, every shipped experiment
	$(PYTEST) -m slow

parity: $(INSTALLED)  ## Compare graphs with tigramite's on every seeded data set
	$(PYTEST) -m parity

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

bench: $(INSTALLED)  ## Print every benchmark's table. Run nothing else meanwhile
	$(BIN)/pip install --quiet --editable '.[bench]'
	set -e; for name in speed resources methods reading planning scale; do \
		$(BIN)/python benchmarks/$$name.py; done

$(INSTALLED): pyproject.toml
	test -d .venv || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
