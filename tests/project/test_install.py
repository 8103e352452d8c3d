"""The package works where its source is not."""

import os
import shutil
import subprocess
import sys
import sysconfig

import pytest
from market import tick
from plugins import CATALOGUE, EVENTS, FINAL
from running import ROOT, eventually

from indexfeed.streams.journal.records import partition_of

WHY_NOT = "import indexfeed.speedups as it; print(it.WHY_NOT_IN_USE)"
SOURCE_ONLY = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "*.so", "build", "indexfeed-data")


def run(*command, cwd=None, **env):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, cwd=cwd, env=os.environ | env)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_an_installed_package_runs_the_demo_and_the_example_plugin(source, tmp_path, launch, topics, gold):
    copy, venv = tmp_path / "copy", tmp_path / "venv"
    shutil.copytree(ROOT, copy, ignore=SOURCE_ONLY)
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, copy)
        (package,) = tmp_path.glob("*.whl")
    else:
        for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "copy"]):
            run("git", "-c", "user.name=test", "-c", "user.email=test@example.org", *command, cwd=copy)
        package = f"git+{copy.as_uri()}"
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    pip = (sys.executable, "-m", "pip", "--python", venv / "bin/python")
    run(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", package, copy / "examples/plugin")
    shutil.rmtree(copy)
    run(venv / "bin/python", "-c", "import indexfeed.streams.kafka.feed", cwd=tmp_path)
    assert run(venv / "bin/python", "-c", WHY_NOT, cwd=tmp_path) == "\n"
    demo = launch("demo", "--speed", 100, program=[venv / "bin/indexfeed"])
    eventually(lambda: demo.get("/v1/values?status=corrected"), "a correction")
    assert [demo.request(path)[0] for path in ("/", "/board.js", "/board.css")] == [200] * 3
    demo.stop()
    the_plugin_gives_a_final_on_kafka(launch, topics, gold, [venv / "bin/indexfeed"])


def test_it_installs_and_calculates_without_a_compiler(tmp_path):
    shutil.copytree(ROOT, copy := tmp_path / "checkout", ignore=SOURCE_ONLY)
    install = (sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile", "--target", tmp_path / "site", copy)
    run(*install, CC=str(tmp_path / "no-such-compiler"))
    # Without `site`, so that the checkout's own install is not found.
    python, path = (sys.executable, "-S"), os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])
    assert "they were not compiled" in run(*python, "-c", WHY_NOT, cwd=tmp_path, PYTHONPATH=path)
    calc = ("-m", "indexfeed", "calc", ROOT / "examples/events.jsonl")
    assert "-13.4000" in run(*python, *calc, cwd=tmp_path, PYTHONPATH=path)


def the_plugin_gives_a_final_on_kafka(launch, topics, gold, with_plugin):
    """Its events come while the only worker lacks it. That one still publishes the other partition's values."""
    serve = (*topics.serve, "--clock", "replay", "--partitions", 2)
    assert partition_of("product:propane", 2) != partition_of("product:gcz13", 2)
    launch(*serve, "--catalogue", CATALOGUE, "--catalogue", gold, program=with_plugin).stop()
    lacking = launch(*serve, wait=False)
    topics.produce("trades", *EVENTS[:-1], tick("1325.1", "1", "2024-04-02T17:29:00Z"))
    topics.produce("control", EVENTS[-1])
    assert [value["index"] for value in topics.await_count("final", 1)] == ["gold-minute"]
    eventually(lambda: b"needs the plug-in trimmed-mean/1" in lacking.request("/readyz")[1], "the worker to say so")
    lacking.stop()
    assert (len(topics.consume("final")), topics.consume("rejected")) == (1, [])
    launch(*serve, program=with_plugin)
    finals = {value["id"]: value["value"] for value in topics.await_count("final", 2)}
    assert finals[FINAL] == "61.83"
