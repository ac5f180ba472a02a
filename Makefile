# Each target sets up what it needs: Debian packages where some are missing, and a virtual environment.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
TEST_PACKAGES := chromium libasound2-plugins libportaudio2 mbpoll mosquitto openssl poppler-utils pulseaudio \
	pulseaudio-utils systemd
SYSTEM_TEST_PACKAGES := buildah debootstrap e2fsprogs git mmdebstrap qemu-system-x86 qemu-user
BENCHMARK_FILES := $(shell grep -ls '^if __name__ == "__main__"' benchmarks/*.py) $(wildcard benchmarks/*/__main__.py)
BENCHMARKS := $(sort $(basename $(notdir $(BENCHMARK_FILES:/__main__.py=))))

export ORT_DISABLE_TELEMETRY := 1
export OPENBLAS_NUM_THREADS := 1
# pip leaves compiling to the first import, which is only quick if the result is kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo test test-system bench test-packages
.NOTPARALLEL:

help:
	@echo "make demo               watch the agent at work on a simulated machine"
	@echo "make test               run the linters and the tests"
	@echo "make test-system        as root: test the service in a virtual machine, and the engine on ARM; PART=NAME runs one file"
	@echo "make bench [DATA=DIR]   run every benchmark; make bench-NAME runs one of: $(BENCHMARKS)"

demo: $(VENV)/.has-demo
	@$(BIN)/vibgate demo

test: test-packages $(VENV)/.has-dev $(VENV)/.has-tahu
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n 2

test-system: $(VENV)/.has-dev
	@.ci/need-packages $(SYSTEM_TEST_PACKAGES)
	$(BIN)/pytest --timeout=0 --verbose -rP tests/system$(if $(PART),/test_$(PART).py)

bench: $(addprefix bench-,$(BENCHMARKS))

bench-%: test-packages $(VENV)/.has-dev $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.$* $(if $(DATA),--data "$(DATA)")

test-packages:
	@.ci/need-packages $(TEST_PACKAGES)

$(BIN)/pip:
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || .ci/need-packages python3 python3-venv
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("vibgate needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-demo $(VENV)/.has-bench: $(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(PIP) --editable '.[$*]'
	@touch $@

# pysparkplug is only the tests' independent decoder. Its own requirements would bring back paho 1.
$(VENV)/.has-dev: pyproject.toml | $(BIN)/pip
	$(PIP) --editable '.[dev]'
	$(PIP) --no-deps pysparkplug==0.6.1
	@touch $@

# Eclipse Tahu's Sparkplug decoder. Debian's npm conflicts with a Node.js from elsewhere, which brings its own.
$(VENV)/.has-tahu: | $(BIN)/pip
	@command -v npm >/dev/null || .ci/need-packages nodejs npm
	npm install --silent --prefix $(VENV)/tahu --no-package-lock --no-audit --no-fund --ignore-scripts sparkplug-payload@1.0.3
	@touch $@
