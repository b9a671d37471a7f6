PYTHON ?= python3
BIN := .venv/bin
RUNNABLE := .venv/.runnable
INSTALLED := .venv/.installed

# The paper's figures. RETINA names the real recording, and INTO another place for the tables and pictures.
BENCHMARK_FIGURES := nonlinearity example1 example2_alpha example2_beta example3
RETINA_FIGURES := retina bias retina_training
FIGURES := $(BENCHMARK_FIGURES) $(RETINA_FIGURES)
SWEEPS ?= outputs/paper
INTO ?= $(if $(FILE),outputs/figures,experiments)

.PHONY: run install test test-slow test-install lint docs bench scorecard ablation grasshopper retina-data figures paper transfer cells network $(FIGURES)
.NOTPARALLEL:

run: $(RUNNABLE)
	$(BIN)/python run.py $(ARGS)

install: $(INSTALLED)

# One thread a worker: the test processes already fill the cores. The retina trains on two, which is seven times
# slower there if they spin while they wait. Many tests start Python, and gain by its bytecode.
PYTEST := OMP_NUM_THREADS=1 OMP_WAIT_POLICY=passive PYTHONDONTWRITEBYTECODE= \
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

test: $(INSTALLED)
	$(PYTEST) $(ARGS)

test-slow: $(INSTALLED)
	$(PYTEST) -m slow $(ARGS)

test-install: $(INSTALLED)
	$(BIN)/pytest -m install $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(INSTALLED)
	$(BIN)/python docs/site/build.py outputs/site

bench: $(INSTALLED) benchmarks/.venv/.installed benchmarks/pcmci/.venv/.installed
	$(BIN)/python -m benchmarks $(ARGS)

scorecard: $(INSTALLED)
	$(BIN)/python -m benchmarks.scorecard $(ARGS)

# On one core, where all the work is done in the process that logs it.
ablation: $(INSTALLED)
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.scorecard.ablation $(ARGS)

# The `particles` package pins an older NumPy.
benchmarks/.venv/.installed:
	$(PYTHON) -m venv benchmarks/.venv
	benchmarks/.venv/bin/pip install --quiet particles==0.4
	touch $@

# tigramite is under the GPL, and is only run beside mlpws. Its CMIknn needs an older NumPy, and packages that it does not declare.
benchmarks/pcmci/.venv/.installed:
	$(PYTHON) -m venv benchmarks/pcmci/.venv
	benchmarks/pcmci/.venv/bin/pip install --quiet tigramite==5.2.10.1 'numpy<2.4' numba scikit-learn
	touch $@

figures: $(INSTALLED)
	$(BIN)/python -m experiments --into $(INTO)

paper: $(FIGURES)

# Many short jobs run side by side; the few long ones spread their filter over the cores instead.
$(filter-out retina bias,$(FIGURES)): LAUNCHER := launcher=joblib
$(RETINA_FIGURES): RECORDING := $(if $(RETINA),dataset.path=$(RETINA))

$(FIGURES) network: $(INSTALLED)
	$(BIN)/python run.py experiment=$@ $(LAUNCHER) $(RECORDING) logger=csv hydra.sweep.dir=$(SWEEPS)/$@ $(ARGS)
	$(BIN)/python -m experiments $@ --sweep $(SWEEPS)/$@ --into $(INTO)

# FILE names a recording with repeats. Its tables hold its spikes, and so stay out of the repository. The figure is drawn
# even if the capacity's job fails, as it does for a stimulus that is not Gaussian.
cells: $(INSTALLED)
	$(if $(FILE),,$(BIN)/python -m experiments.cells.simulation outputs/simulated_cells.npz)
	-$(BIN)/python run.py experiment=cells dataset.path=$(or $(FILE),outputs/simulated_cells.npz) logger=csv \
		hydra.sweep.dir=$(SWEEPS)/cells $(ARGS)
	$(BIN)/python -m experiments cells --sweep $(SWEEPS)/cells --into $(INTO)

transfer: $(INSTALLED) experiments/transfer/.venv/.installed
	$(BIN)/python -m experiments.transfer.signals outputs/transfer
	experiments/transfer/.venv/bin/python experiments/transfer/ksg.py outputs/transfer
	$(BIN)/python run.py experiment=transfer logger=csv hydra.sweep.dir=$(SWEEPS)/transfer $(ARGS)
	$(BIN)/python -m experiments transfer --sweep $(SWEEPS)/transfer --into $(INTO)

experiments/transfer/.venv/.installed:
	$(PYTHON) -m venv experiments/transfer/.venv
	experiments/transfer/.venv/bin/pip install --quiet infomeasure==0.6.3
	touch $@

grasshopper: $(INSTALLED)
	$(BIN)/python experiments/grasshopper/bin_recording.py outputs/grasshopper.csv
	$(BIN)/python run.py dataset=file dataset.path=outputs/grasshopper.csv dataset.dt=0.001 \
		dataset.stimulus=log_amplitude dataset.response=spikes $(ARGS)

retina-data: $(INSTALLED)
	$(BIN)/python -m mlpws.data.retina.download $(ARGS)

# torch goes in first and alone, so that no other package pulls in another build of it.
$(RUNNABLE): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mlpws needs Python 3.11 or later; name one with PYTHON=...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt torch
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

# Every extra, and the tools for tests and docs.
$(INSTALLED): $(RUNNABLE)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
