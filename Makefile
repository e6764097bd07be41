PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOGS ?= build/benchmarks

RUNNERS := $(CURDIR)/build/runners
# Prism and the job server must be of the SDK's own release.
BEAM = $(shell $(BIN)/python -c 'from importlib.metadata import version; print(version("apache-beam"))')
FLINK ?= 2.2
JOB_SERVER := beam-runners-flink-$(FLINK)-job-server
TESTS := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 4
SUITE := .ci/offline $(BIN)/python -m pytest -q

.PHONY: demo test test-slow test-cluster lint generate test-install test-prism test-dask test-flink flink-job-server benchmark clean

demo: $(VENV)/.has-package
	$(BIN)/graphsketch generate -o build/demo/log.parquet
	$(BIN)/graphsketch components build/demo/log.parquet -o build/demo/components.csv
	@head -n 8 build/demo/components.csv

test: $(VENV)/.has-test
	$(TESTS) --ignore tests/runners -m 'not slow'

test-slow: $(VENV)/.has-test
	$(TESTS) --ignore tests/runners -m slow

test-cluster: $(VENV)/.has-test
	$(TESTS) tests/runners

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Rewrites __init__.pyi and provider.yaml after a change to beam_graphsketch/registry.
generate: $(VENV)/.has-package
	$(BIN)/python -m beam_graphsketch.registry.generate

test-install: $(VENV)/.has-package
	bash .ci/test-install $(BIN)/python

test-prism: $(VENV)/.has-test
	GOBIN=$(RUNNERS) go install github.com/apache/beam/sdks/v2/go/cmd/prism@v$(BEAM)
	$(SUITE) tests/runners --beam="--runner=PrismRunner --prism_location=$(RUNNERS)/prism"

# Beam's Dask runner has neither windows nor state, and does not keep side inputs.
test-dask: $(VENV)/.has-test $(VENV)/.has-dask
	$(SUITE) tests/runners/test_batch.py tests/runners/test_cuts.py \
	  -k "not (window or stream or trigger or pass or refinement)" \
	  --beam=--runner=apache_beam.runners.dask.dask_runner.DaskRunner

flink-job-server: $(VENV)/.has-package
	mvn --quiet --batch-mode dependency:copy -DoutputDirectory=$(RUNNERS) \
	  -Dartifact=org.apache.beam:$(JOB_SERVER):$(BEAM)

# Beam starts the job server, with a Flink cluster inside it, and stops it at exit.
test-flink: $(VENV)/.has-test flink-job-server
	$(SUITE) tests/runners --beam="--runner=FlinkRunner --environment_type=LOOPBACK --parallelism=2 \
	  --flink_version=$(FLINK) --flink_job_server_jar=$(RUNNERS)/$(JOB_SERVER)-$(BEAM).jar"

benchmark: $(VENV)/.has-benchmark
	for study in speed shuffle commands first_run inputs formats spanners scale; do \
	  $(BIN)/python -m benchmarks.$$study $(LOGS) || missed=1; done; \
	for study in break_even decode_failures cut_accuracy spectral_accuracy power_accuracy subgraph_coverage; do \
	  $(BIN)/python -m benchmarks.$$study || missed=1; done; exit $${missed:-0}

clean:
	rm -rf $(VENV) build dist *.egg-info

$(VENV)/.has-package: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or newer is needed: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)
	@echo "Installing into $(VENV); this takes a minute or two."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.has-%: $(VENV)/.has-package
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
