"""Files that hold keys: how they are changed, and how a running service notices."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keeps other editors of the file waiting."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with Path(f"{path}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def write_privately(path: Path, content: bytes) -> None:
    """Only its owner may read it. It is replaced whole, so that a service never reads half of it."""
    with open(f"{path}.new", "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as new:
        new.write(content)
        new.flush()
        os.fsync(new.fileno())
    os.replace(new.name, path)


def file_state(path: Path | None) -> object:
    """It differs after any change to the file. None if there is no such file."""
    try:
        found = path and path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        return error.errno
    return found and (found.st_ino, found.st_mtime_ns, found.st_ctime_ns, found.st_size)
