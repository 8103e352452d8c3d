PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo stack test lint bench kafka servers

demo: .venv/installed
	@$(BIN)/indexfeed demo $(ARGS)

stack: .venv/installed servers
	@$(BIN)/python deploy/stack.py $(ARGS)

test: .venv/installed-dev servers
	@deploy/require.sh kcat:kcat chromium:chromium git:git
	@# Tests start many processes, each of which would otherwise compile the source again.
	env -u PYTHONDONTWRITEBYTECODE $(BIN)/pytest --numprocesses 3 --dist loadgroup $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

bench: .venv/installed servers
	PYTHONPATH=deploy $(BIN)/python bench/run.py $(ARGS)

servers: kafka
	@deploy/require.sh java:default-jre-headless redis-server:redis-server

kafka: .cache/kafka/fetched

.cache/kafka/fetched: deploy/kafka.pom.xml
	@deploy/require.sh java:default-jre-headless mvn:maven
	rm -rf .cache/kafka
	mvn --quiet --batch-mode --file $< -DoutputDirectory="$(CURDIR)/.cache/kafka" \
		org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "indexfeed needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable '.[dev]'
	@touch $@ .venv/installed
