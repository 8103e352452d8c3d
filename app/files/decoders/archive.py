"""A compressed file, or one file of a zip archive, unpacked into the parent's temporary file."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Iterator
from typing import IO, BinaryIO

from .messages import MAX_UNPACKED_BYTES, NOTE, CannotDecode, Message, too_large

DAMAGED = "it is a damaged archive, or one that is cut short"
_LITTER = re.compile(r"(^|/)(__MACOSX/|\.|Thumbs\.db$)|/$")
_PAPERWORK = re.compile(r"(^|/)(read_?me|licen[cs]e|disclaimer|manifest|metadata)[^/]*$|\.(pdf|md|docx?)$", re.I)


def decode(file: BinaryIO, kind: str, target: str, wanted: str) -> Iterator[Message]:
    source: IO[bytes]
    if kind == "zip":
        archive = zipfile.ZipFile(file)
        members = [member for member in archive.infolist() if not _LITTER.search(member.filename)]
        member = _choose(members, wanted)
        if member.flag_bits & 1:
            raise CannotDecode("the archive has a password; unpack it first")
        if member.file_size > MAX_UNPACKED_BYTES:
            raise too_large()
        if len(members) > 1:
            yield NOTE, f"of the archive's {len(members)} files, only {member.filename[:80]!r} was read"
        source = archive.open(member)
    else:
        source = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}[kind](file)
    with open(int(target), "wb", closefd=False) as unpacked:
        while block := source.read(2**20):
            if unpacked.tell() + len(block) > MAX_UNPACKED_BYTES:
                raise too_large()
            try:
                unpacked.write(block)
            except OSError as error:
                raise CannotDecode(f"it cannot be unpacked: {error.strerror}") from None


def _choose(members: list[zipfile.ZipInfo], wanted: str) -> zipfile.ZipInfo:
    named = [each for each in members if wanted in (each.filename, each.filename.rpartition("/")[2])]
    chosen = named or [each for each in members if not _PAPERWORK.search(each.filename)] or members
    if not chosen:
        raise CannotDecode("the archive is empty")
    if len(chosen) > 1:
        listed = ", ".join(repr(each.filename[:80]) for each in chosen[:10])
        raise CannotDecode(f"the archive holds several files ({listed}); choose one with --sheet")
    return chosen[0]
