"""The released commit, taken from the repository's history so that it can really be run."""

import io
import subprocess
import tarfile

from running import ROOT

RELEASE = "0531d39"


def unpack_release(folder):
    """The environment in which `indexfeed` is the released code."""
    archive = subprocess.run(
        ["git", "archive", "--prefix=indexfeed/", RELEASE], cwd=ROOT, capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return {"PYTHONPATH": str(folder)}
