# make paper [INSTRUMENTS="a b"] [START=2025-03-10] [END=2025-06-30] [METHOD=joint] [JOBS=4] [SCHEDULER=tcp://...]
# Every target creates .venv first if need be, with PYTHON (3.11 or later).

PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock

# These reach the command through the environment, so that neither make nor the shell takes them for code.
$(foreach name,INSTRUMENTS START END METHOD JOBS SCHEDULER,$(eval override export $(name) := $$(value $(name))))

.PHONY: paper test test-slow lint lab bench lock

paper: .venv/.dev
	@set -f; $(BIN)/python -m qhlib paper $${START:+"--start=$$START"} $${END:+"--end=$$END"} \
		$${METHOD:+"--method=$$METHOD"} $${JOBS:+"--jobs=$$JOBS"} $${SCHEDULER:+"--scheduler=$$SCHEDULER"} -- $$INSTRUMENTS

test: .venv/.dev
	$(BIN)/python -m pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile

# Needs chromium, pdflatex and git on the PATH.
test-slow: .venv/.browser
	$(BIN)/python -m pytest --quiet -m slow

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-logo
	$(BIN)/python -m mypy

lab: .venv/.dev
	$(BIN)/python -m qhlib lab

bench: .venv/.bench
	$(BIN)/python -m benchmarks

# Pins the newest versions that pyproject.toml allows.
lock:
	$(PYTHON) -m venv --clear .venv/lock
	.venv/lock/bin/python -m pip install --quiet --editable '.[dev,browser,bench]'
	.venv/lock/bin/python -m pip list --format freeze --exclude-editable --exclude pip --exclude setuptools > requirements.lock
	rm -r .venv/lock

.venv/.dev: pyproject.toml requirements.lock | $(BIN)/python
	@echo "Installing qhlib and its pinned dependencies into .venv"
	@$(INSTALL) --editable '.[dev]'
	@touch $@

.venv/.browser .venv/.bench: .venv/.%: .venv/.dev
	$(INSTALL) --editable '.[$*]'
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "qhlib needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || { rm -f $@; exit 1; }
