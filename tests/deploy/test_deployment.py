"""The Dockerfile, the Compose file and the Kubernetes manifests, as far as they can be tried without Docker."""

import os
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import pytest
import yaml
from running import INDEXFEED, ROOT, command, eventually

from indexfeed import Client
from indexfeed.app.cli import main

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
KUBERNETES = ROOT / "deploy/kubernetes"


def settings_of(arguments, environment, monkeypatch):
    """What the command would make of them. Every variable must be one that it reads."""
    chosen = main.commands[arguments[0]]
    assert set(environment) <= {parameter.envvar for parameter in chosen.params}
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    return chosen.make_context(arguments[0], arguments[1:]).params


def test_the_compose_files_parts_agree_and_open_only_loopback(monkeypatch):
    assert all(port.startswith("127.0.0.1:") for service in COMPOSE.values() for port in service.get("ports", ()))
    assert f"<version>{COMPOSE['kafka']['image'].split(':')[1]}<" in (ROOT / "deploy/kafka.pom.xml").read_text()
    serve = settings_of(COMPOSE["indexfeed"]["command"], COMPOSE["indexfeed"]["environment"], monkeypatch)
    assert f"INSIDE://{serve['kafka']}," in COMPOSE["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert settings_of(COMPOSE["market"]["command"], {}, monkeypatch)["url"] == f"http://indexfeed:{serve['port']}"
    mounted = [volume.split(":")[0] for service in COMPOSE.values() for volume in service.get("volumes", ())]
    assert all((ROOT / source).is_dir() for source in mounted if source.startswith("."))
    config = ROOT / "deploy/prometheus/prometheus.yml"
    assert f"indexfeed:{serve['port']}" in config.read_text()
    subprocess.run(["promtool", "check", "config", "--syntax-only", config], check=True, capture_output=True)
    assert "\nUSER 10001" in (ROOT / "deploy/Dockerfile").read_text().rpartition("FROM")[2]


def test_the_compose_files_commands_run(launch, topics, tmp_path, embedded):
    def here(words):
        return [word.replace(" /keys/", f" {tmp_path}/").replace("$$", "$") for word in words]

    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    for _ in range(2):
        subprocess.run(
            [*COMPOSE["keys"]["entrypoint"], *here(COMPOSE["keys"]["command"])], env={"PATH": path}, check=True
        )
    assert command("keys", "list", "--keys", tmp_path / "keys.json").stdout.count("demo-") == 3
    service = launch(*topics.serve, *COMPOSE["indexfeed"]["command"][1:], "--keys", tmp_path / "keys.json")
    simulate = [*INDEXFEED, "simulate", "--url", service.url, "--key-file", tmp_path / "operator", "--speed", "10"]
    with subprocess.Popen(simulate, stdout=subprocess.DEVNULL) as market:
        try:
            client = Client(service.url, (tmp_path / "auditor").read_text().strip())
            eventually(lambda: next(client.values(status="final"), None), "a simulated final")
        finally:
            market.terminate()
    assert "--simulated" in command("simulate", service=embedded).stderr


@pytest.mark.parametrize("role", ["sequencer", "calculator", "api"])
def test_a_roles_manifests_fit_the_schemas_and_the_command(role, monkeypatch):
    listed = yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())["resources"]
    assert sorted(listed) == sorted(file.name for file in KUBERNETES.glob("*.yml"))
    settings, workload, *rest = (
        each for name in ("settings", role) for each in yaml.safe_load_all((KUBERNETES / f"{name}.yml").read_text())
    )
    for manifest in (settings, workload, *rest):
        kubernetes_validate.validate(manifest, kubernetes_validate.latest_version(), strict=True)
    (container,) = workload["spec"]["template"]["spec"]["containers"]
    serve = settings_of(container["args"], settings["data"], monkeypatch)
    assert (serve["roles"], serve["port"]) == ((role,), container["ports"][0]["containerPort"])
    assert [container[f"{probe}Probe"]["httpGet"]["path"] for probe in ("liveness", "readiness")] == [
        "/healthz",
        "/readyz",
    ]
