"""Identifies the source of the speed-ups. setup.py runs this too."""

from hashlib import sha256
from pathlib import Path


def source_digest() -> str:
    folder = Path(__file__).parent
    sources = sorted([*folder.glob("*.pyx"), *folder.glob("*.pxi")])
    return sha256(b"".join(each.read_bytes() for each in sources)).hexdigest()
