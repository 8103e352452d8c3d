PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt
PACKAGING := pyproject.toml constraints.txt setup.py $(wildcard speedups/*.pyx speedups/*.pxi)
FETCH_JARS = mvn --quiet --batch-mode --file $< -DoutputDirectory="$(CURDIR)/$(@D)" \
	org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies

.PHONY: demo stack test lint bench soak chaos generate kafka servers

demo: .venv/installed
	@$(BIN)/indexfeed demo $(ARGS)

stack: .venv/installed servers
	@$(BIN)/python deploy/stack.py $(ARGS)

test: .venv/installed-dev servers
	@deploy/require.sh kcat:kcat chromium:chromium git:git openssl:openssl promtool:prometheus
	@# Tests start many processes, each of which would otherwise compile the source again.
	env -u PYTHONDONTWRITEBYTECODE $(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder -m "not slow" $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

bench: .venv/installed servers .cache/streams/built .cache/peers/installed
	@deploy/require.sh kcat:kcat
	PYTHONPATH=deploy $(BIN)/python bench/run.py $(ARGS)

soak: .venv/installed-dev
	PYTHONPATH=tests:tests/support:deploy $(BIN)/python -m simulator $(or $(ARGS),0 10000)

chaos: .venv/installed-dev servers
	PYTHONPATH=tests:tests/support:deploy $(BIN)/python -m chaos $(ARGS)

generate: .venv/installed-dev
	$(BIN)/python deploy/dashboards.py
	$(BIN)/python deploy/index_list.py
	$(BIN)/python deploy/lifecycle_diagram.py
	$(BIN)/indexfeed schema catalogue > docs/catalogue.schema.json

servers: kafka
	@deploy/require.sh java:default-jre-headless redis-server:redis-server

kafka: .cache/kafka/fetched

.cache/kafka/fetched: deploy/kafka.pom.xml
	@deploy/require.sh java:default-jre-headless mvn:maven
	rm -rf .cache/kafka
	$(FETCH_JARS)
	@touch $@

.cache/streams/built: bench/peers/pom.xml bench/peers/OnKafkaStreams.java
	@deploy/require.sh javac:default-jdk-headless mvn:maven
	rm -rf .cache/streams
	$(FETCH_JARS)
	javac -cp '.cache/streams/*' -d .cache/streams bench/peers/OnKafkaStreams.java
	@touch $@

.cache/peers/installed: bench/peers/requirements.txt
	$(PYTHON) -m venv .cache/peers
	.cache/peers/bin/pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "indexfeed needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: $(PACKAGING) | $(BIN)/pip
	$(PIP) --editable .
	@touch $@

.venv/installed-dev: $(PACKAGING) | $(BIN)/pip
	@# The tests compare the speed-ups with the Python that they stand in for.
	@deploy/require.sh cc:build-essential python3-config:python3-dev
	$(PIP) --editable '.[dev]'
	@touch $@ .venv/installed
