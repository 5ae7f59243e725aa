PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4
SOURCES := $(shell find kmcgen templates models -type f -not -name '*.pyc') pyproject.toml meson.build

.PHONY: demo test test-thorough test-slow lint install compiler

demo: install
	$(BIN)/kmcgen sensitivity ruo2_600K --set p_CO=1

test: install $(VENV)/.tools
	$(PYTEST) -m 'not thorough and not slow'

test-thorough: install $(VENV)/.tools
	$(PYTEST) -m 'thorough and not slow'

test-slow: install $(VENV)/.tools
	$(BIN)/python -m pytest -m slow

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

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
