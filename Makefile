PYTHON ?= python3
VENV ?= .venv
RUN = $(VENV)/bin/python
# Containers often have no user but root.
LAB_FLAGS ?= $(if $(filter 0,$(shell id -u)),--allow-root)

.PHONY: demo lab test test-spark lint notebooks tables coverage bench bench-scale

demo: $(VENV)/.tutorials
	@$(RUN) -m ccvmagic demo

lab: $(VENV)/.tutorials $(VENV)/.lab $(VENV)/.duckdb
	$(RUN) -m jupyterlab notebooks/01_quickstart.ipynb --ServerApp.root_dir="$(CURDIR)" $(LAB_FLAGS)

test: $(VENV)/.test
	$(RUN) -m pytest --nbval

test-spark: $(VENV)/.test $(VENV)/.spark
	$(RUN) -m pytest -m spark tests/frames/test_engines.py

lint: $(VENV)/.lint
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

# Run the tutorials again and store their outputs.
notebooks: $(VENV)/.test
	$(RUN) notebooks/refresh.py

tables: $(VENV)/.tutorials
	$(RUN) -m ccvmagic tables

coverage: $(VENV)/.tutorials
	$(RUN) benchmarks/covariates.py
	$(RUN) benchmarks/coverage_grid.py

bench: $(VENV)/.bench
	$(RUN) benchmarks/speed.py

bench-scale: $(VENV)/.bench $(VENV)/.spark
	$(RUN) benchmarks/scale.py

$(RUN):
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra, so that a target installs only what it needs.
$(VENV)/.%: pyproject.toml | $(RUN)
	@echo "Installing ccvmagic[$*] into $(VENV) ..."
	@$(RUN) -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
