PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
# One BLAS thread: the tests fill the cores with processes of their own.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadgroup

.PHONY: docs options pictures demo test test-slow kills versions parity lint bench results mutants

demo: $(INSTALLED)  ## Run the quickstart experiment and write its report
	$(BIN)/bagsim run quickstart -o runs/quickstart.zarr
	$(BIN)/bagsim report runs/quickstart.zarr -o runs/quickstart-report

test: $(INSTALLED)  ## The quick tests
	$(PYTEST)

test-slow: $(INSTALLED)  ## Killed processes, SLURM time limits, every shipped experiment
	$(BIN)/pip install --quiet --no-deps --requirement tests/requirements-lingam.txt
	$(PYTEST) -m slow

kills: $(INSTALLED)  ## 200 seeded kills and faults in one run, on a SLURM of its own
	BAGSIM_KILLS=200 BAGSIM_REQUIRE_SLURM=1 $(BIN)/pytest -m slow -s tests/cluster/test_kills.py

versions: $(INSTALLED)  ## The wheel on the oldest supported versions, and on the newest
	PATH="$$PATH:$(CURDIR)/$(BIN)" .ci/versions

parity: $(INSTALLED)  ## Compare graphs with tigramite's on every seeded data set
	$(PYTEST) -m parity

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

bench: $(INSTALLED)  ## Print every benchmark's table. Run nothing else meanwhile
	$(BIN)/pip install --quiet --editable '.[bench]'
	set -e; for name in speed beside resources wide methods base_methods bagged_lasso bayes auto effects reading intervals twins many false_alarms comparing planning growing scale workers; do \
		$(BIN)/python benchmarks/$$name.py; done

mutants: $(INSTALLED)  ## Plant a seeded sample of faults, and count those that the tests catch
	OMP_NUM_THREADS=1 $(BIN)/python -m tools.mutants $(if $(SEED),--seed $(SEED))

results: $(INSTALLED)  ## Keep the numbers of the stores in FROM, and write the pages of results/
	$(BIN)/python -m tools.results $(FROM)

docs: $(INSTALLED)  ## Build the manual into site/
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . site

options: $(INSTALLED)  ## Rewrite docs/options.md from the declarations of the options
	$(BIN)/python -m tools.options

pictures: $(INSTALLED)  ## Redraw the tutorials' pictures
	BAGSIM_KEEP_PICTURES=1 $(BIN)/pytest -m slow tests/test_tutorials.py

$(INSTALLED): pyproject.toml
	test -d .venv || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
