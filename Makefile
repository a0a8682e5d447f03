PYTHON ?= python3
VENV ?= .venv
PORT ?= 8000
OPERATIONS ?= 100000
BIN := $(VENV)/bin

.PHONY: demo test lint stress bench

demo: $(VENV)/.requirements
	$(BIN)/python manage.py migrate --verbosity 0
	$(BIN)/python manage.py load_demo
	$(BIN)/python manage.py runserver 127.0.0.1:$(PORT) --noreload

test: $(VENV)/.requirements
	$(BIN)/python -m pytest $(ARGS)

lint: $(VENV)/.requirements-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python manage.py makemigrations --check --dry-run

stress: $(VENV)/.requirements
	STRESS_OPERATIONS=$(OPERATIONS) $(BIN)/python -m pytest tests/stress -s --timeout 0 $(ARGS)

bench: $(VENV)/.requirements
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.requirements: requirements.txt pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -r requirements.txt
	touch $@

$(VENV)/.requirements-dev: requirements-dev.txt $(VENV)/.requirements
	$(BIN)/python -m pip install --quiet -r requirements-dev.txt
	touch $@
