PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: run install test test-slow lint bench grasshopper retina-data

run: $(INSTALLED)
	$(BIN)/python run.py $(ARGS)

install: $(INSTALLED)

# One thread a worker: the test processes already fill the cores.
test: $(INSTALLED)
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

test-slow: $(INSTALLED)
	$(BIN)/pytest -m slow $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(INSTALLED) benchmarks/.venv/.installed
	$(BIN)/python -m benchmarks $(ARGS)

# The `particles` package pins an older NumPy.
benchmarks/.venv/.installed:
	$(PYTHON) -m venv benchmarks/.venv
	benchmarks/.venv/bin/pip install --quiet particles==0.4
	touch $@

grasshopper: $(INSTALLED)
	$(BIN)/python experiments/grasshopper/bin_recording.py outputs/grasshopper.csv
	$(BIN)/python run.py dataset=file dataset.path=outputs/grasshopper.csv dataset.dt=0.001 \
		dataset.stimulus=log_amplitude dataset.response=spikes $(ARGS)

retina-data: $(INSTALLED)
	$(BIN)/python -m mlpws.data.retina.download $(ARGS)

# torch goes in first and alone, so that no other package pulls in another build of it.
$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mlpws needs Python 3.11 or later; name one with PYTHON=...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt torch
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
