PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST := python -m pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo install test test-lowest lint wheel-check bench lock

demo: install
	rm -rf runs/demo
	$(BIN)/chronicle-bridge compare oulu --observe guard --time 10 --out runs/demo

install: .venv/runtime

.venv/runtime: requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(PIP) -r requirements.lock
	$(PIP) --no-deps --editable .
	touch $@

.venv/dev: .venv/runtime requirements-dev.lock
	$(PIP) -r requirements-dev.lock
	touch $@

test: .venv/dev
	$(BIN)/$(PYTEST)

# Runs the tests on the lowest version that pyproject.toml allows of each package. Needs uv.
test-lowest:
	uv venv --quiet --clear --python $(PYTHON) .venv-lowest
	uv pip compile pyproject.toml --quiet --python .venv-lowest --resolution lowest-direct \
		--extra dask --extra gym --extra pandas --extra storm --output-file .venv-lowest/lowest.txt
	uv pip install --quiet --python .venv-lowest --constraint .venv-lowest/lowest.txt --editable '.[dev]' pip
	.venv-lowest/bin/$(PYTEST)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Installs the wheel with only what it declares, and runs it outside the checkout.
wheel-check: .venv/dev
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; \
	$(BIN)/python -m build --no-isolation --outdir "$$scratch" . > /dev/null; \
	$(PYTHON) -m venv "$$scratch/venv"; \
	"$$scratch/venv/bin/pip" install --quiet --disable-pip-version-check --no-compile \
		--constraint requirements.lock "$$scratch"/*.whl; \
	cd "$$scratch"; \
	venv/bin/chronicle-bridge compare oulu --time 3 --episodes 5 --out run; \
	venv/bin/chronicle-bridge schema > /dev/null; \
	test -f venv/lib/*/site-packages/chronicle_bridge/_bundled/solvers/despot/chronicle_despot.cpp

# ONLY="bounds race" runs just those.
bench: .venv/dev
	$(BIN)/python -m benchmarks $(ONLY)

# Needs uv.
LOCK := uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-header --no-annotate
lock:
	$(LOCK) --output-file requirements.lock
	$(LOCK) --extra dev --constraint requirements.lock --output-file requirements-dev.lock
