PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo live test bounds fuzz lint bench wheel

demo: .venv/installed
	$(BIN)/tickvar demo

live: .venv/installed
	$(BIN)/python -m deploy.live

# A process more than two cores have, since the tests on Kafka mostly wait.
test: .venv/installed-dev
	$(BIN)/pytest -n 3 --dist worksteal

# The kernels check no index, so some tests run again with numba's checks on. A called-back kernel cannot raise.
bounds: .venv/installed-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -W error::pytest.PytestUnraisableExceptionWarning \
		tests/jit tests/bars tests/horizons tests/portfolio/test_core.py tests/stream/test_snapshot.py \
		tests/io/test_json_objects.py tests/stream/kafka/test_feed.py \
		tests/stream/test_daily_forecasts.py tests/models/test_every_model.py \
		-k "not (test_every_model or test_daily_forecasts) or slow_plain or slopes or resumed or wild_number"

FUZZ_SECONDS ?= 600
fuzz: $(addprefix fuzz-,tables timestamps positions fits state messages feeds)

fuzz-%: .venv/installed-fuzz
	$(BIN)/python -m tests.fuzz.run $* -max_total_time=$(FUZZ_SECONDS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.reading
	$(BIN)/python -m benchmarks.portfolios cost

wheel: .venv/installed
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed

.venv/installed-fuzz: .venv/installed-dev
	$(BIN)/pip install --quiet --editable '.[fuzz]'
	touch $@
