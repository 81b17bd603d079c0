PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-slow lint format docs benchmark benchmark-real growth calibration study

demo: $(VENV)/fast.installed
	$(BIN)/sampler run configs/mixture_metropolis.yaml
	$(BIN)/sampler sweep configs/mixture_metropolis.yaml --param sigma_q --workers 2

test: $(VENV)/test.installed $(VENV)/fast.installed
	$(BIN)/pytest -q -n auto --dist worksteal -m "not slow"

test-slow: $(VENV)/test.installed $(VENV)/fast.installed
	$(BIN)/pytest -q -n auto --dist worksteal -m slow

lint: $(VENV)/lint.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/lint.installed
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

docs: $(VENV)/base.installed
	$(BIN)/python docs/generate.py

benchmark: $(VENV)/fast.installed .venv-peers/installed
	$(BIN)/python benchmarks/speed.py .venv-peers/bin/python $(if $(ALARM),--alarm "$(ALARM)") \
		$(if $(RELEASED),--released "$(RELEASED)") $(OPTIONS)

benchmark-real: $(VENV)/fast.installed .venv-peers/installed
	$(BIN)/python benchmarks/real.py .venv-peers/bin/python $(if $(DATA),"$(DATA)") $(OPTIONS)

growth: $(VENV)/base.installed
	$(BIN)/python benchmarks/growth.py

calibration: $(VENV)/fast.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/calibration.py $(if $(BACKEND),--backend $(BACKEND))

study: $(VENV)/fast.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.generated run $(STUDY)

$(VENV)/base.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

# Building llvmlite needs LLVM, so where it has no wheel everything runs on NumPy.
$(VENV)/fast.installed: $(VENV)/base.installed
	$(BIN)/pip install --quiet --only-binary llvmlite --editable ".[fast]" || echo "Going on without the extra fast."
	touch $@

$(VENV)/test.installed $(VENV)/lint.installed: $(VENV)/%.installed: $(VENV)/base.installed
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

.venv-peers/installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --requirement $<
	touch $@
