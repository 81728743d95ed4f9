# Each target works alone: it creates .venv and installs what it needs there.
# `make test PYTHON=/path/to/python` chooses the interpreter of a new .venv.

BIN := .venv/bin

# Releases that Numba is known to support come first.
PYTHON ?= python3.13 python3.12 python3.11 python3 python3.14 python
SUITABLE := import sys, ensurepip, venv; sys.exit(sys.version_info < (3, 11))

# One more than CI has cores, since the tests of clusters and outages mostly wait.
JOBS ?= 3
TESTS ?=
BED ?= test

# uv installs in a tenth of pip's time. Only pip knows of a mirror or a proxy in pip's own settings.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python --editable $(1) \
	|| $(BIN)/python -m pip install --quiet --editable $(1)

# uv leaves each module to be compiled at its first import, and that must not happen in every process.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help setup demo test lint bed benchmarks clean
.NOTPARALLEL:

help:
	@echo "make demo    generate an LP of a million columns, and solve it"
	@echo "make test    run the tests (JOBS=$(JOBS) processes; TESTS=tests/cli runs a part)"
	@echo "make lint    check style, formatting and types"
	@echo "make bed     try faults and private disks on hosts in namespaces, as root (BED=recipes)"
	@echo "make benchmarks   rerun every benchmark behind the docs (NAMES=start runs a part)"
	@echo "make setup   only install what the tests and the checks need"
	@echo "make clean   remove .venv and the caches"

setup: .venv/installed-lint .venv/installed-test

demo: .venv/installed
	$(BIN)/python -m dlp demo

test: .venv/compiled
	$(BIN)/python -m pytest --numprocesses $(JOBS) --dist worksteal $(TESTS)

lint: .venv/installed-lint
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

# The hosts share dlp/, so that a kernel is compiled once for them all, and is kept.
bed: .venv/installed-test
	$(BIN)/python -m cluster.bed $(BED) --share dlp

benchmarks: .venv/installed-bench
	$(BIN)/python benchmarks/all.py $(NAMES)

clean:
	rm -rf .venv build *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find . -name __pycache__ -prune -exec rm -rf {} +

.venv/installed: pyproject.toml .venv/installer
	$(call install,.)
	@touch $@

.venv/installed-%: pyproject.toml .venv/installer
	$(call install,'.[$*]')
	@touch $@ .venv/installed

# Or each of the JOBS would compile the same modules. What goes wrong here, the tests will report.
.venv/compiled: .venv/installed-test
	@$(BIN)/python -m pytest --collect-only $(TESTS) >/dev/null 2>&1 || true
	@touch $@

.venv/installer: .venv/pyvenv.cfg
	-$(BIN)/python -m pip install --quiet --only-binary :all: uv
	@touch $@

.venv/pyvenv.cfg:
	@for python in $(PYTHON); do \
	    if "$$python" -c '$(SUITABLE)' 2>/dev/null; then \
	        echo "Creating .venv with $$python"; \
	        "$$python" -m venv .venv && exit 0; \
	        rm -f $@; exit 1; \
	    fi; \
	done; \
	echo "dlp needs Python 3.11 or later with its venv module, and found none among: $(PYTHON)" >&2; \
	echo "Install one (on Debian or Ubuntu, python3-venv too), or set PYTHON=/path/to/python." >&2; \
	exit 1
