# Each target sets up what it needs first, so a fresh clone needs only Python 3.11 or later, make and git.
PYTHON ?= python3
BIN := .venv/bin
KATEX := .venv/node_modules/katex
OUTER_PATH := $(PATH)
export PATH := $(CURDIR)/$(BIN):$(PATH)
export TQDM_DISABLE := 1
# Notebooks run in their own folders, where a relative path would be lost.
ifdef KLIC_DATA_DIR
export KLIC_DATA_DIR := $(abspath $(KLIC_DATA_DIR))
endif

.PHONY: demo test data export lint check-export check-installs check-large check-site check-studies docs studies bench

demo: .venv/.package ## Cluster the adrenocortical cohort
	$(BIN)/klic demo --overwrite

LARGE := $(addprefix tests/test_,scale.py subtypes_cells.py peers.py report_browser.py read_only.py published_results.py choosing_k.py)
LARGE += $(addprefix tests/test_,subtypes.py subtypes_properties.py cli.py renamed_clusters.py)
LARGE += $(addprefix tests/test_,levels.py checks.py report.py subtypes_batches.py)
LARGE += $(addprefix tests/test_,estimators.py two_commands.py damaged_models.py formats_binary.py)
test: .venv/.dev ## Run every notebook but the studies, then every test but the site's and the large ones
	OPENBLAS_NUM_THREADS=1 $(BIN)/nbdev-test --skip-folder-re '^([_.]|studies)' --n-workers 2
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup -m 'not study' $(addprefix --ignore ,tests/test_site.py $(LARGE))

data: .venv/.package ## Download the case-study data
	$(BIN)/python -c "import klic_nb as kl; print('The data are in', kl.datasets.download())"

export: .venv/.dev ## Write klic_nb/ and README.md from the notebooks
	$(BIN)/python tools/shrink_figures.py
	$(BIN)/nbdev-clean
	$(BIN)/nbdev-export
	$(BIN)/python tools/build_readme.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

check-export: .venv/.dev ## Fail if klic_nb/ or README.md is not what the notebooks export
	$(BIN)/python tools/check_export.py

check-installs: ## Install into empty environments, on Python 3.11 and on the newest present, and run the demo there
	PATH='$(OUTER_PATH)' $(PYTHON) tools/check_installs.py

check-large: .venv/.dev ## Run the tests that need large cohorts, many fits, the peers, a browser or a fresh compile
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup $(LARGE)

check-site: .venv/.dev $(KATEX) ## Build the site, and check its links and layout in a browser
	$(BIN)/pytest tests/test_site.py

check-studies: .venv/.dev ## Rerun the studies with few repetitions, and save nothing
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 -m study tests/test_studies.py

docs: .venv/.dev $(KATEX) ## Build the site in _docs/
	$(BIN)/python tools/build_docs.py

STUDIES ?= simulations yeast pancancer cells new_patients accuracy multiscale speed
studies: .venv/.dev ## Rerun the studies in full and save their outputs
	for name in $(STUDIES); do $(BIN)/nbdev-test nbs/studies/$$name.ipynb --save --n-workers 0 || exit 1; done
	$(BIN)/python tools/shrink_figures.py
	$(BIN)/nbdev-clean

bench: .venv/.dev ## Time us beside the peers; ROWS="mkl scale/coca" measures only those, and keeps the other rows
	$(BIN)/python benchmarks/speed.py $(ROWS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(KATEX): | $(BIN)/python
	npm install --silent --no-save --no-audit --prefix .venv katex@0.16.11

.venv/.package: settings.ini setup.py pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: settings.ini setup.py pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev,dask,peers,studies]'
	touch $@ .venv/.package
