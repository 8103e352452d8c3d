"""Hashes and signed values that someone kept from before. Only they can show that a whole history was rewritten."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import aclosing
from typing import Any

from ...schemas.signatures import SignedValue
from ...streams.journal.outputs import PUBLIC_KEYS
from ...streams.journal.records import LogEntry, digest, read_header
from ...streams.journal.store import Outputs, official_values
from ...streams.signing.jws import key_set, read_public_keys


class Kept:
    """Give it each record that is found to be in the chain, and then the published values."""

    def __init__(self, hashes: Iterable[str], signed: Collection[SignedValue]) -> None:
        self._hashes, self._signed = list(dict.fromkeys(hashes)), signed
        self._wanted = {*self._hashes, *(each.journal.hash for each in signed)}
        # The partition and number of the record that has each hash.
        self._found: dict[str, tuple[int, int]] = {}
        self._published: defaultdict[str | None, list[bytes]] = defaultdict(list)

    def take(self, partition: int, entry: LogEntry) -> None:
        if self._wanted and (hash := digest(entry.record)) in self._wanted:
            self._found[hash] = partition, read_header(entry.record).number

    async def read_values(self, store: Outputs) -> None:
        if ids := {each.value.id for each in self._signed}:
            async for value, body in official_values(store, skip_damaged=True):
                if value.id in ids:
                    self._published[value.id].append(body)

    def problems(self) -> Iterator[str]:
        for hash in self._hashes:
            if hash not in self._found:
                yield f"no record of the journal has the hash {hash}: the history was rewritten or cut, or is another's"
        for value, journal, _, published, _ in self._signed:
            if self._found.get(journal.hash) != (journal.partition, journal.record):
                where = f"record {journal.record} of partition {journal.partition}"
                yield f"{value.id} was signed as following from {where}, which the journal no longer holds as it was"
            if value.id not in self._published:
                yield f"{value.id} was signed, and is no longer among the published values"
            elif published not in self._published[value.id]:
                yield f"{value.id} was signed at {value.value}, and what is published under that id has been changed"

    def findings(self) -> Iterator[str]:
        """If there are no problems."""
        for hash in self._hashes:
            partition, number = self._found[hash]
            yield f"The journal still holds {hash}, as record {number} of partition {partition}."
        if count := len(self._signed):
            yield f"Signed values: {count} checked. Each is published as it was signed, and its record is unchanged."


async def stored_keys(store: Outputs) -> dict[str, Any]:
    """The feed's own JWK Set."""
    async with aclosing(store.outputs([PUBLIC_KEYS])) as batches:
        return key_set(read_public_keys([output.body async for outputs in batches for output in outputs]))
