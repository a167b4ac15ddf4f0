PYTHON ?= python3
VENV := .venv
OLD := .venv-old
SAIL := .venv-sail
BIN := $(VENV)/bin
UV := $(BIN)/uv
export MLFLOW_DISABLE_TELEMETRY ?= true

.PHONY: demo test test-old test-delta lint dist bench bench-panels pins java browser

demo: $(VENV)/ready java
	$(BIN)/shrunken-spark demo

test: $(VENV)/ready java browser
	$(BIN)/pytest -n 2 --dist loadgroup $(PYTEST_FLAGS)

# The end-to-end tests on the versions of Databricks Runtime 15.4. OLD_TESTS= runs every test.
OLD_TESTS ?= -m end_to_end
test-old: $(OLD)/ready dist java
	$(UV) pip freeze -q -p $(OLD) --exclude shrunken-spark > $(OLD)/before.txt
	$(UV) pip install -q -p $(OLD) --reinstall-package shrunken-spark dist/*.whl
	$(UV) pip freeze -q -p $(OLD) --exclude shrunken-spark | diff $(OLD)/before.txt -
	$(OLD)/bin/pytest $(OLD_TESTS) $(PYTEST_FLAGS)

# Delta tables, on Sail's Spark Connect server. Its client cannot share an environment with PySpark.
test-delta: $(SAIL)/ready
	$(SAIL)/bin/pytest tests/delta $(PYTEST_FLAGS)

lint: $(VENV)/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A wheel, and the zip for spark-submit --py-files.
dist: $(VENV)/ready
	rm -rf build dist
	$(UV) build -q --wheel -p $(VENV)
	$(BIN)/python -m shrunken_spark.bundle dist/shrunken_spark.zip

bench: $(VENV)/ready java
	$(UV) pip install -q -p $(VENV) -c requirements.txt -r benchmarks/requirements-speed.txt
	$(BIN)/python -m benchmarks.speed $(BENCH_FLAGS)

bench-panels: $(VENV)/ready
	$(UV) venv -q --allow-existing -p $(VENV) .venv-peers
	$(UV) pip install -q -p .venv-peers -r benchmarks/requirements-peers.txt -e .
	.venv-peers/bin/python -m benchmarks.whole_history --times --peers lightgbm lightgbm-practised ets
	.venv-peers/bin/python -m benchmarks.panels --peers

# Choose the newest versions again.
pins: $(UV)
	$(UV) pip compile -q --universal --python-version 3.11 --no-header --no-annotate --upgrade \
		--extra all --extra dev setup.py -o requirements.txt
	$(UV) pip compile -q --universal --python-version 3.11 --no-header --no-annotate --upgrade \
		setup.py tests/delta/requirements.in -o tests/delta/requirements.txt

$(UV):
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "The pinned versions need Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q --disable-pip-version-check "$$(grep '^uv==' requirements.txt)"

$(VENV)/ready: requirements.txt setup.py | $(UV)
	$(UV) pip install -q --compile-bytecode -p $(VENV) -r requirements.txt -e .
	touch $@

$(OLD)/ready: tests/requirements-old.txt | $(UV)
	$(UV) venv -q --allow-existing -p 3.11 $(OLD)
	$(UV) pip install -q --compile-bytecode -p $(OLD) -r tests/requirements-old.txt
	touch $@

$(SAIL)/ready: tests/delta/requirements.txt | $(UV)
	$(UV) venv -q --allow-existing -p $(VENV) $(SAIL)
	$(UV) pip install -q -p $(SAIL) -r tests/delta/requirements.txt -e .
	touch $@

# Installs Java where that needs no password. Otherwise it says how, and make goes on without it.
java:
	@"$${JAVA_HOME:+$$JAVA_HOME/bin/}java" -version >/dev/null 2>&1 || { \
	  if [ "$$(id -u)" = 0 ]; then root=; else root="sudo -n"; fi; \
	  if [ "$$(uname)" = Darwin ]; then line="brew install --cask temurin@17"; \
	  elif command -v dnf >/dev/null; then line="sudo dnf install -y java-21-openjdk-headless"; \
	    $$root dnf install -qy java-21-openjdk-headless >/dev/null 2>&1; \
	  else line="sudo apt-get install -y default-jre-headless"; \
	    { $$root apt-get update && $$root apt-get install -y default-jre-headless; } >/dev/null 2>&1; \
	  fi; \
	  java -version >/dev/null 2>&1 || echo "Spark needs Java 17 or later. Install it with: $$line"; }

# The same for the browser that the report is tested in.
browser:
	@[ -n "$$SHRUNKEN_BROWSER" ] || command -v chromium >/dev/null || command -v google-chrome >/dev/null || { \
	  if [ "$$(id -u)" = 0 ]; then root=; else root="sudo -n"; fi; \
	  { $$root apt-get update && $$root apt-get install -y chromium || \
	    $$root dnf install -qy chromium; } >/dev/null 2>&1 || \
	  echo "The report's tests need Chromium or Chrome: on the PATH, or named in SHRUNKEN_BROWSER."; }
