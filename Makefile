PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint requirements.lock --editable
FIRMWARE := boards/sphygmo_boards/firmware

.PHONY: demo test lint lock

demo: $(VENV)/base.installed
	$(BIN)/sphygmo demo $(ARGS)

test: $(VENV)/dev.installed
	$(BIN)/pytest $(ARGS)

lint: $(VENV)/dev.installed $(VENV)/stubs-rp2 $(VENV)/stubs-esp32
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	for port in rp2 esp32; do \
		MYPYPATH=$(FIRMWARE):$(VENV)/stubs-$$port $(BIN)/mypy --config-file boards/firmware-mypy.ini \
			--custom-typeshed-dir $(VENV)/stubs-$$port $(FIRMWARE)/*.py || exit 1; \
	done
	$(BIN)/lint-imports

# Needs uv. The lock is a constraints file, so that installing needs only pip.
lock:
	uv pip compile --quiet --universal --all-extras --python-version 3.11 --no-annotate \
		--custom-compile-command "make lock" pyproject.toml --output-file requirements.lock

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/base.installed: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/dev.installed: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) ".[dev]"
	touch $@

# Each port's stubs have the same module names, so each gets a folder of its own.
$(VENV)/stubs-%: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --target $@ "micropython-$*-stubs==1.29.*"
