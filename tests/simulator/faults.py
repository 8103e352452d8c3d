"""A simulated process, and what may befall it at each step that it takes."""

import asyncio
from collections import Counter
from contextlib import asynccontextmanager
from typing import NamedTuple


class Weather(NamedTuple):
    """Each run has its own odds, many of them nil, so that no kind of fault always masks another."""

    crash: float = 0
    pause: float = 0
    lost: float = 0
    wipe: float = 0
    rollback: float = 0
    # An owner stalls just as it is about to save, and Redis is wiped.
    stall: float = 0
    latency: float = 0.002
    fetch: int = 1000

    @classmethod
    def draw(cls, random):
        odds = [random.choice((0, 0, 0.01, 0.04)) for _ in range(3)] + [random.choice((0, 0, 0.1)) for _ in range(3)]
        return cls(*odds, random.choice((0.002, 0.02)), random.choice((1, 4, 1000)))


class World:
    def __init__(self, random, weather):
        self.random, self.weather = random, weather
        self.befell = Counter()
        self.on_stall = None
        # Places at which the first process to come is crashed, whatever the odds.
        self.traps = set()

    def chance(self, fault, where, scale=1):
        if happens := self.random.random() < getattr(self.weather, fault) * scale:
            self.befell[fault, where] += 1
        return happens

    def delay(self):
        return self.random.random() * self.weather.latency

    def calm(self):
        self.weather = Weather()


class Process:
    """`absent` is set once the group would give its work to another."""

    def __init__(self, world, role):
        self.world, self.role = world, role
        self.task, self.dead, self.absent = None, False, asyncio.Event()
        self.awake = asyncio.Event()
        self.awake.set()
        # Where it is paused, if it is.
        self.paused_at = None

    @asynccontextmanager
    async def step(self, name, often=False):
        """Around one request. It may crash, stall or be lost, either before it has had its effect or after."""
        await asyncio.sleep(self.world.delay())
        await self._suffer(f"{self.role}: before {name}", often)
        yield
        await self._suffer(f"{self.role}: after {name}", often)

    def crash(self):
        self.dead = True
        self.task.cancel()
        self.absent.set()

    async def _suffer(self, where, often):
        # Reads are many, and would take nearly all the faults.
        world, scale = self.world, 0.05 if often else 1
        if not self.dead and where in world.traps:
            world.traps.remove(where)
            world.befell["crash", where] += 1
            self.crash()
        if not self.dead and world.chance("crash", where, scale):
            self.crash()
        if stalls := where.endswith("before saving") and world.chance("stall", where):
            world.on_stall()
        if self.awake.is_set() and (stalls or world.chance("pause", where, scale)):
            self.paused_at = where
            self.awake.clear()
            self.absent.set()
            asyncio.get_running_loop().call_later(world.random.uniform(0.5, 6), self.awake.set)
        await self.awake.wait()
        if self.dead:
            raise asyncio.CancelledError
        if world.chance("lost", where, scale):
            raise ConnectionError(f"lost {where}")
