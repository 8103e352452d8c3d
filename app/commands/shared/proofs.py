"""The parts of `verify` that rest on what its user kept: hashes, signed values, public keys and files of evidence."""

import re
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import click

from ....schemas.names import printable, quoted
from ....schemas.signatures import BadSignature, SignedValue
from ....streams.journal.records import LogEntry
from ....streams.signing import jws
from ...audit.kept import Kept
from ...reports.tables import value_line
from .installation import run
from .options import Failure


def read_hashes(context: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> tuple[str, ...]:
    for hash in given:
        if not re.fullmatch(r"[0-9a-fA-F]{64}", hash.strip()):
            raise click.BadParameter(f"{quoted(hash)} is not a whole hash, which has 64 hexadecimal digits")
    return tuple(hash.strip().lower() for hash in given)


def read_pinned(path: Path | None) -> Mapping[str, Any] | None:
    try:
        return jws.read_key_set(path) if path else None
    except BadSignature as error:
        raise Failure(printable(f"{error} (--jwks)")) from None


def read_signatures(paths: Iterable[Path]) -> dict[str, bytes]:
    """Each JWS, by where it was found."""
    found = {}
    for path in paths:
        try:
            lines = path.read_bytes().removeprefix(b"\xef\xbb\xbf").splitlines()
        except OSError as error:
            raise Failure(printable(f"cannot read {path} (--signed): {error.strerror}")) from None
        if not any(map(bytes.strip, lines)):
            raise Failure(printable(f"{path} is empty (--signed)"))
        found |= {f"{path}, line {number}": line for number, line in enumerate(lines, 1) if line.strip()}
    return found


def check_signatures(signatures: Mapping[str, bytes], keys: jws.KeySet) -> tuple[list[SignedValue], list[str]]:
    """Those that hold, and what is wrong with the others."""
    sound, problems = [], []
    for where, token in signatures.items():
        try:
            sound.append(jws.check(token, keys))
        except BadSignature as error:
            problems.append(f"{where}: {error}")
    return sound, problems


def verify_evidence(path: Path, pinned: Mapping[str, Any] | None, hashes: Iterable[str]) -> None:
    from ...audit.evidence import EvidenceFile, Recalculation

    kept = Kept(hashes, ())

    async def work() -> tuple[SignedValue | None, Recalculation]:
        file = EvidenceFile(path)
        try:
            signed = jws.check(file.cover.jws, file.cover.keys if pinned is None else pinned)
        except BadSignature as error:
            return None, Recalculation(str(error), [])

        def on_record(entry: LogEntry) -> None:
            kept.take(signed.journal.partition, entry)

        return signed, await file.recalculate(signed, on_record)

    signed, (problem, remarks) = run(work())
    if signed is None or (problem := problem or next(kept.problems(), None)):
        click.echo(printable(f"FAILED: {problem}"))
        sys.exit(1)
    origin = signed.journal
    if pinned is None:
        remarks.append(
            "The key came from the file itself, so anyone could have made it. Give --jwks to know who signed."
        )
    for line in (
        value_line(signed.value),
        f"Signed by the key {signed.kid}",
        f"Partition {origin.partition}: {origin.record} records, chained to {origin.hash}",
        f"Verified: {signed.value.id} follows from these records.",
        *kept.findings(),
        *remarks,
    ):
        click.echo(printable(line))
