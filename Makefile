PYTHON ?= python3
BIN := .venv/bin
UV_VERSION := 0.13.15
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode
REPLAY_TESTS := tests/replay/test_paper_replay.py
PLUGINS := $(wildcard plugins/*/pyproject.toml)

.PHONY: demo install test test-paper lint lock reference paper studies bench

demo: install
	$(BIN)/pastream demo

# Under PYTHONDONTWRITEBYTECODE, which many images set, every process would parse the source anew.
install: .venv/installed
	$(BIN)/python -m compileall -q pastream replay plugins

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv==$(UV_VERSION)

.venv/installed: requirements.lock pyproject.toml $(PLUGINS) | $(BIN)/uv
	$(INSTALL) -r requirements.lock
	$(INSTALL) --no-deps --no-build-isolation -e . $(addprefix -e ,$(dir $(PLUGINS)))
	touch $@

# The demo compiles most kernels, so that no test waits long for them. Many tests sleep, so three share two cores.
test: install
	$(BIN)/pastream demo > /dev/null
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 3 --dist worksteal --ignore $(REPLAY_TESTS)

test-paper: install
	$(BIN)/pytest -q $(REPLAY_TESTS)

paper: install
	$(BIN)/python -m replay.paper $(ARGS)

studies: install
	$(BIN)/python -m replay.studies $(ARGS)

bench: install
	$(INSTALL) --constraints requirements.lock --group bench
	$(BIN)/python -m replay.bench $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

reference: install
	$(BIN)/python -m tests.reference

lock: | $(BIN)/uv
	$(BIN)/uv pip compile --quiet pyproject.toml --all-extras --group dev --universal \
		--python-version 3.11 --no-header --no-annotate -o requirements.lock
