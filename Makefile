PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4
GFORTRAN ?= 15
# Between them, these use every library.
LIBRARY_TESTS := $(foreach name,cli energies exact file_input mean_field real_surfaces report stored_data wheel \
                   workers zacros_input,$(wildcard tests/*/test_$(name).py))
SOURCES := $(shell find kmcgen templates models -type f -not -name '*.pyc') pyproject.toml meson.build

.PHONY: demo test test-thorough test-slow test-gfortran test-oldest lint site install compiler

demo: install
	$(BIN)/kmcgen sensitivity ruo2_600K --set p_CO=1

test: install $(VENV)/.tools
	$(PYTEST) -m 'not thorough and not slow'

test-thorough: install $(VENV)/.tools
	$(PYTEST) -m 'thorough and not slow'

test-slow: install $(VENV)/.tools
	$(BIN)/python -m pytest -m slow

test-gfortran: install $(VENV)/.tools
	sh .ci/with-gfortran $(GFORTRAN) $(VENV) $(PYTEST) -m slow tests/compiler/test_compilers.py

test-oldest: compiler | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	UV=$(BIN)/uv sh .ci/with-oldest $(VENV) -n auto --maxprocesses 4 $(LIBRARY_TESTS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

site: install $(VENV)/.tools
	$(BIN)/mkdocs build

install: compiler $(VENV)/.installed

compiler:
	@sh .ci/need-gfortran

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check .
	@touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check '.[test,lint]'
	@touch $@ $(VENV)/.installed
