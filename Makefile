# Each target sets up what it needs, in .venv.
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11 python; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin

.PHONY: demo example test lint bench

demo: .venv/with-core
	$(BIN)/mrs demo

example: .venv/with-core
	$(BIN)/python examples/waypoints/watch.py --record waypoints.mcap --overwrite

test: .venv/with-dev
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/with-bench
	$(BIN)/python -m benchmarks.speed

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "mrs needs Python 3.11 or later; name one with: make PYTHON=..."; exit 2; }
	$(PYTHON) -m venv .venv

.venv/with-%: pyproject.toml | $(BIN)/pip
	@echo "Installing mrs into .venv; the first time, this takes a minute."
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable '.$(if $(filter core,$*),,[$*])'
	@touch $@
