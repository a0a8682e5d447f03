PYTHON ?= python3
VENV ?= .venv
PORT ?= 8000
OPERATIONS ?= 100000
# Processes that share the main suite. With 0 it runs in pytest's own, as a debugger needs.
WORKERS ?= 2
# Extra requirements for a new VENV, such as "django==6.0.*".
PINS ?=
BIN := $(VENV)/bin

.PHONY: demo test test-browser test-adoption test-django test-drivers stress bench lint

demo: $(VENV)/.requirements
	$(BIN)/python manage.py migrate --verbosity 0
	$(BIN)/python manage.py load_demo
	$(BIN)/python manage.py runserver 127.0.0.1:$(PORT) --noreload

test: $(VENV)/.requirements
	$(BIN)/python -m pytest --numprocesses $(WORKERS) $(ARGS)

test-browser test-adoption: test-%: $(VENV)/.requirements-dev
	$(BIN)/python -m pytest tests/$* $(ARGS)

test-django: $(VENV)/.requirements-dev
	$(BIN)/python -m tests.django_suite $(ARGS)

test-drivers: .venv-drivers/.drivers
	.venv-drivers/bin/python -m pytest $(ARGS)

lint: $(VENV)/.requirements-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/python manage.py makemigrations --check --dry-run
	npm install --silent --no-save --no-package-lock --prefix .ci eslint@9 @eslint/js@9 globals@16
	.ci/node_modules/.bin/eslint --config .ci/eslint.config.mjs locking/static

stress: $(VENV)/.requirements-dev
	STRESS_OPERATIONS=$(OPERATIONS) $(BIN)/python -m pytest tests/stress -s --timeout 0 $(ARGS)

bench: $(VENV)/.requirements-dev
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.requirements: requirements.txt pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -r requirements.txt $(PINS)
	touch $@

$(VENV)/.requirements-dev: requirements-dev.txt $(VENV)/.requirements
	$(BIN)/python -m pip install --quiet -r requirements-dev.txt
	touch $@

# Django prefers psycopg 3 wherever it is installed, so these have an environment of their own.
.venv-drivers/.drivers: requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv-drivers
	.venv-drivers/bin/python -m pip install --quiet -r requirements.txt "django==5.2.*" psycopg2-binary mysqlclient pytest-cov
	.venv-drivers/bin/python -m pip uninstall --quiet --yes psycopg psycopg-binary pymysql
	touch $@
