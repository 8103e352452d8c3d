"""The child processes' side of the routes in `api/routes/oversight.py`. Each job sends one answer."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import closing
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from ...schemas.receipts import RowOutcome
from ...streams.journal.records import FeedSettings, partition_of
from ...streams.journal.store import Store
from ...streams.runtime.feed import wall_clock
from ...streams.views.read_model import ReadOnlyModel
from ..api.subprocesses import Parent, unpacked
from ..api.upload_rows import Upload, UploadRows
from ..commands.shared.installation import opened, snapshots_of
from ..files.rows import Rows
from .dry_run import caught_up, dry_run
from .history import catalogue_history
from .names import NameCheck

if TYPE_CHECKING:
    from ...streams.kafka.cluster import Cluster


def try_events(parent: Parent, location: "Path | Cluster", body: bytes, upload: Upload, catalogue: bytes) -> None:
    """As JSON. The rows are judged as an upload's are. Raises Unreadable."""
    rows = Rows(BytesIO(body), upload.options, upload.is_json, unpacked(catalogue))
    batches = list(filter(None, UploadRows(upload, unpacked(catalogue)).batches(rows)))
    events, numbers = [e for each in batches for e in each.events], [n for each in batches for n in each.numbers]

    async def work(store: Store, settings: FeedSettings) -> bytes:
        snapshots = [snapshots_of(location, partition) for partition in range(settings.partitions)]
        found = await dry_run(store, snapshots, settings, events, upload.key.sender, wall_clock())
        for row, number in zip(found.rows, numbers, strict=True):
            row.row = number
        found.rows += (RowOutcome(r.row, "rejected", r.reason, r.detail) for each in batches for r in each.rejected)
        found.rows.sort(key=lambda row: row.row)
        return msgspec.json.encode(found)

    _answer(parent, location, work)


def find_standing(parent: Parent, location: "Path | Cluster", market: str, index: str, period: str) -> None:
    async def work(store: Store, settings: FeedSettings) -> object:
        _, engine, _ = await caught_up(store, snapshots_of(location, partition_of(market, settings.partitions)))
        return engine.outlook().standing(index, period)

    _answer(parent, location, work)


def check_names(parent: Parent, location: "Path | Cluster", catalogue: bytes, asked: Mapping[str, list[str]]) -> None:
    async def work(store: Store, settings: FeedSettings) -> object:
        await (check := NameCheck(unpacked(catalogue), asked)).search(store, settings.partitions)
        return check.unknown()

    _answer(parent, location, work)


def read_history(parent: Parent, folder: Path, partitions: int, statuses: Sequence[str], id: str) -> None:
    """As JSON. With `id`, only the last change that has it, or null."""
    with closing(ReadOnlyModel(folder, partitions)) as read_model:
        found = [each for each in catalogue_history(read_model.trail, id) if not statuses or each.status in statuses]
    parent.send(msgspec.json.encode(next((each for each in found[::-1] if each.id == id), None) if id else found))


def _answer(
    parent: Parent, location: "Path | Cluster", work: Callable[[Store, FeedSettings], Awaitable[object]]
) -> None:
    async def run() -> object:
        where = (location, None) if isinstance(location, Path) else (None, location)
        async with opened(*where) as (store, _):
            await store.freeze()
            settings = await store.feed_settings()
            assert settings
            return await work(store, settings)

    parent.send(asyncio.run(run()))
