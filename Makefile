PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Under the 32-bit Pi OS the kernel may be a 64-bit one, and would make pip choose packages that cannot run.
# linux32 makes it report armv8l, for which pip takes armv7l packages from version 24.1 on.
AS_32_BIT := $(if $(filter aarch64-32,$(shell uname -m)-$(shell getconf LONG_BIT)),linux32)
INSTALL := $(AS_32_BIT) $(BIN)/python -m pip install --quiet --constraint requirements.lock --editable
CHECK_PYTHON := PYTHONPATH=host $(PYTHON) -m sphygmo_host.flash.installer.checks
FIRMWARE := boards/sphygmo_boards/firmware

.PHONY: demo test pico lint lock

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

# The hub's firmware on an emulated Pico, which is built once. Its check.py says what it needs and what it shows.
PICO := build/pico
RECORD ?= $(if $(SPHYGMO_DATA),$(SPHYGMO_DATA)/bidmc/bidmc09)
pico: $(PICO)/built $(VENV)/dev.installed
	$(if $(RECORD),,$(error Name a record with a PPG, an ECG and an arterial line: make pico RECORD=PATH))
	$(BIN)/python benchmarks/pico/check.py $(PICO) "$(RECORD)" $(ARGS)

$(PICO)/built: benchmarks/pico/build.sh
	$< $(PICO)

# Needs uv. The lock is a constraints file, so that installing needs only pip.
lock:
	uv pip compile --quiet --universal --all-extras --python-version 3.11 --no-annotate \
		--custom-compile-command "make lock" pyproject.toml --output-file requirements.lock

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Sphygmo needs Python 3.11 or newer: make PYTHON=python3.11")'
	@$(CHECK_PYTHON)
	$(PYTHON) -m venv $(VENV)
	$(if $(AS_32_BIT),$(BIN)/python -m pip install --quiet "pip>=24.1")

$(VENV)/base.installed: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/dev.installed: pyproject.toml requirements.lock | $(BIN)/python
	@$(BIN)/python -c 'import sys; sys.exit(0 if sys.version_info < (3, 14) and sys.maxsize > 2**32 else "the tests need TensorFlow, and so a 64-bit Python 3.11 to 3.13: remove $(VENV), and run make test PYTHON=python3.11")'
	$(INSTALL) ".[dev]"
	touch $@

# Each port's stubs have the same module names, so each gets a folder of its own.
$(VENV)/stubs-%: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --target $@ "micropython-$*-stubs==1.29.*"
