PYTHON ?= python3
BIN := .venv/bin
# Named, since collecting every test takes each process seconds.
REALTIME = $(shell grep -rl --include='test_*.py' mark.realtime tests)
# The tests start Python hundreds of times, so it must keep its bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint compile test-quick test-realtime test-wheel

demo: .venv/installed
	$(BIN)/volary fly deliver

test: .venv/installed-dev
	$(MAKE) -j 2 lint compile
	$(MAKE) -j 2 test-realtime test-quick test-wheel

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Once, so that the test processes find the kernels cached.
compile: .venv/installed-dev
	$(BIN)/python -c 'from missions.files import catalogue, loading; \
		from missions.flying.compilation import compile_for; \
		compile_for(*map(loading.load_mission, catalogue.built_in_missions()), lab=True)'

# Flights on the wall clock mostly wait, so two fly at a time and the quick tests take what is left.
test-realtime: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m realtime $(REALTIME)

test-quick: .venv/installed-dev
	nice -n 5 $(BIN)/pytest -q -n 2 --dist worksteal -m "not realtime and not wheel"

# It borrows the kernels that `compile` has cached.
test-wheel: .venv/installed-dev
	$(BIN)/pytest -q -m wheel tests/test_wheel.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Volary needs Python 3.11 or newer: make PYTHON=/path/to/python")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile -c constraints.txt -e '.[dev]'
	touch .venv/installed $@
