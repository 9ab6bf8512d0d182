# Every target sets up what it needs in .venv. ARGS is passed on to the command behind it.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
DEV := $(VENV)/.extra-dev
export ORT_DISABLE_TELEMETRY := 1

BENCHMARKS ?= prediction daemon shortcuts features headbands replay markers trials export history
SOAKS ?= soak reconnects
# As an installed copy runs: with compiled modules and buffered output, whatever this shell says.
# One that misses its aim does not keep the others from running.
each = @unset PYTHONDONTWRITEBYTECODE PYTHONUNBUFFERED; failed=; for name in $(1); do echo "== $$name"; \
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.benchmarks.$$name || failed="$$failed $$name"; done; \
	[ -z "$$failed" ] || { echo "Failed:$$failed"; exit 1; }

.PHONY: demo help test test-quick lint bench soak scores fuzz arm64 system-test home-assistant \
	schemas fixtures screenshot page-cost system-packages

demo: $(VENV)/.extra-demo ## Play a simulated headband through the whole pipeline
	@$(BIN)/muse-agent demo $(ARGS)

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "%-15s %s\n", $$1, $$2 }' Makefile

test: system-packages $(DEV) ## Run every test
	$(BIN)/pytest -n 2 $(ARGS)

test-quick: $(DEV) ## Run the quick tests, which need no broker or bus
	$(BIN)/pytest -n 2 -m 'not slow' $(ARGS)

lint: $(DEV) ## Check style, types and import layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports

bench: system-packages $(VENV)/.extra-bench ## Measure CPU, memory and latency; BENCHMARKS=daemon picks one
	$(call each,$(BENCHMARKS))

soak: system-packages $(DEV) ## Look for leaks over a day of packets and 200 reconnects
	$(call each,$(SOAKS))

scores: $(DEV) ## Score the model and the detectors on real recordings
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.benchmarks.scores $(ARGS)

fuzz: $(VENV)/.extra-fuzz ## Fuzz the parsers; ARGS='--seconds 60 packets' picks one
	nice $(BIN)/python -m tests.fuzz $(ARGS)

arm64: $(DEV) ## Replay on emulated Pi processors (Debian host)
	$(BIN)/python -m tests.arm64.emulate $(ARGS)

system-test: $(DEV) ## Install and run under real BlueZ and systemd in virtual machines (Debian host)
	$(BIN)/python -m tests.system $(ARGS)

home-assistant: system-packages $(DEV) ## Try the payloads on the real Home Assistant (Debian host)
	$(BIN)/pytest tests/home_assistant/check.py $(ARGS)

schemas: $(DEV) ## Write docs/schemas from the payload classes
	$(BIN)/python -m tests.schemas

fixtures: system-packages $(DEV) ## Record tests/fixtures again from the simulated headband
	$(BIN)/python -m tests.fixtures.make

screenshot: system-packages $(DEV) ## Make docs/web.png again
	$(BIN)/python -m tests.viewers.screenshot

page-cost: system-packages $(DEV) ## Measure what the page costs a browser
	$(BIN)/python -m tests.viewers.cost

system-packages:
	@sh scripts/debian-packages.sh mosquitto dbus openssl

$(BIN)/pip:
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || sh scripts/debian-packages.sh python3-venv
	$(PYTHON) -m venv $(VENV)

.PRECIOUS: $(VENV)/.extra-%
$(VENV)/.extra-%: pyproject.toml | $(BIN)/pip
	@echo "Installing muse-edge[$*] into $(VENV)" >&2
	@$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
