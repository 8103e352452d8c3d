"""The package works where its source is not."""

import shutil
import subprocess
import sys

import pytest
from running import ROOT, eventually


def run(*command, cwd=None):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, cwd=cwd)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_an_installed_package_runs_the_demo(source, tmp_path, launch):
    copy, venv = tmp_path / "copy", tmp_path / "venv"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "indexfeed-data"))
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, copy)
        (package,) = tmp_path.glob("*.whl")
    else:
        for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "copy"]):
            run("git", "-c", "user.name=test", "-c", "user.email=test@example.org", *command, cwd=copy)
        package = f"git+{copy.as_uri()}"
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    pip = (sys.executable, "-m", "pip", "--python", venv / "bin/python")
    run(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", package)
    shutil.rmtree(copy)
    run(venv / "bin/python", "-c", "import indexfeed.streams.kafka.feed", cwd=tmp_path)
    demo = launch("demo", "--speed", 100, program=[venv / "bin/indexfeed"])
    eventually(lambda: demo.get("/v1/values?status=corrected"), "a correction")
    assert [demo.request(path)[0] for path in ("/", "/board.js", "/board.css")] == [200] * 3
