"""Runs in which single fields of Redis are also lost, altered, put back or mixed up, and every request is small."""

import asyncio
from unittest.mock import patch

from indexfeed.streams.calculator import state, transactions
from indexfeed.streams.runtime.chunks import Limit

from .run import Run

KINDS = ("lost", "altered", "stale", "foreign")
_ODDS = 0.05
_MENDING_SECONDS = 30


class DamagedRun(Run):
    def __init__(self, seed):
        super().__init__(seed)
        self._past, self._damaging = [], True
        self.store.on_write = self._after_a_write

    def play(self):
        """Few enough that records are spread over transactions and saves over calls, with faults between them."""
        messages, fields = self.world.random.choice((1, 2, 2000)), self.world.random.choice((3, 1000))
        with (
            patch.object(transactions, "_TRANSACTION", Limit(messages, 10**6)),
            patch.object(state, "_CALL", Limit(fields, 10**6)),
        ):
            return super().play()

    async def _until_done(self):
        calm = self.world.calm

        def all_calm():
            self._damaging = False
            calm()

        self.world.calm = all_calm
        await super()._until_done()
        await asyncio.sleep(_MENDING_SECONDS)

    def _after_a_write(self, key):
        self._tempt_stale_owners(key)
        random, hashes = self.world.random, self.store.hashes
        self._past = [*self._past[-5:], {name: dict(fields) for name, fields in hashes.items() if fields}]
        if not self._damaging or random.random() > _ODDS:
            return
        victim, kind = random.choice(sorted(self._past[-1])), random.choice(KINDS)
        fields, then = hashes[victim], random.choice(self._past)
        name = random.choice(sorted(fields))
        if kind == "lost":
            del fields[name]
        elif kind == "altered":
            fields[name] = fields[name][:-1] + bytes([fields[name][-1] ^ 1])
        else:
            source = then.get(victim if kind == "stale" else random.choice(sorted(then)), fields)
            fields.update([random.choice(sorted(source.items()))])
        self.world.befell[kind, victim.rpartition(b":")[2].decode()] += 1
