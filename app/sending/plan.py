"""Works out all the events of a replacement before any is sent."""

from collections.abc import Callable, Iterator
from typing import Any

from ...processors.trades.history import History
from ...schemas.events import Cancel, Deal, Event, Review, Tick, Trade
from ...schemas.parsing import decode_event, encode
from ...schemas.receipts import Replacement
from ...schemas.times import instant
from ...streams.views.trail_view import TrailView
from .adjustments import Adjustment, Adjustments, Journalled, Remark, history_of, standing, statements_of_row
from .comparison import Comparison
from .placing import Placing

_ROWS_NAMED, _MOST_WARNINGS = 5, 10
# `outbox` is sent in order of `turn`. An event in it is for the new row `seq`, or takes back the earlier row `earlier`.
# `loose` holds trades without ids of their own that only one version has; `side` is 1 for the new one.
_SCHEMA = """
CREATE TABLE outbox (turn INTEGER, seq INTEGER, earlier INTEGER, raw BLOB, source TEXT, offset INTEGER);
CREATE TABLE gone (key TEXT PRIMARY KEY, row INTEGER, held_by TEXT) WITHOUT ROWID;
CREATE TABLE loose (key TEXT PRIMARY KEY, side INTEGER, row INTEGER, terms TEXT, time TEXT, figures TEXT);
CREATE TABLE settled (key TEXT PRIMARY KEY) WITHOUT ROWID;
"""
# Most rows are just as they were, and nothing else has been said of them.
_PLAINLY_UNCHANGED = """
UPDATE row SET source = event.source, offset = event.offset FROM event
WHERE event.key = row.key AND event.raw = row.raw AND event.row
    AND NOT EXISTS (SELECT 1 FROM event other WHERE other.key = row.key AND other.raw != row.raw)
    AND NOT EXISTS (SELECT 1 FROM row other WHERE other.key = row.key AND other.seq != row.seq)
"""
_GONE = """
INSERT INTO gone SELECT key, max(row), NULL FROM event
WHERE row IS NOT NULL AND NOT EXISTS (SELECT 1 FROM row WHERE row.key = event.key) GROUP BY key
"""
_UNSETTLED = "key NOT IN (SELECT key FROM settled)"


class ReplacementPlan:
    """Fills the comparison's `outbox`, and notes in `row` where the feed has each row that need not be sent."""

    def __init__(
        self,
        comparison: Comparison,
        adjustments: Adjustments,
        placing: Placing,
        may_send: Callable[[Event], bool],
        totals: Replacement,
        on_step: Callable[[], None],
    ) -> None:
        self._db, self._journalled, self._adjustments = comparison.db, comparison.journalled, adjustments
        self._placing, self._may_send, self._totals, self._on_step = placing, may_send, totals, on_step
        # By whether they are the new file's and what is said of them: how many rows, and the first few.
        self._remarks: dict[tuple[bool, str], tuple[int, list[int]]] = {}
        self._db.executescript(_SCHEMA)

    def make(self, trail: TrailView, versions: list[str]) -> None:
        db = self._db
        self._totals.unchanged += db.execute(_PLAINLY_UNCHANGED).rowcount
        db.execute(_GONE)
        self._find_loose()
        # A row that an earlier replacement sent as an amendment stands under another id than its content gives.
        for gone, new in self._pairs("terms"):
            self._keep_amended(gone, new)
        self._find_holders(trail, versions)
        for column in ("time", "figures"):
            for gone, new in self._pairs(column):
                self._mend(gone, new)
        for key, row, holder in db.execute(f"SELECT key, row, held_by FROM gone WHERE {_UNSETTLED} ORDER BY row"):
            self._apply(self._removal(key, holder), [], row, 0)
        for (key,) in db.execute("SELECT key FROM row WHERE source IS NULL GROUP BY key ORDER BY min(seq)"):
            if not db.execute("SELECT 1 FROM settled WHERE key = ?", (key,)).fetchone():
                rows = self._rows(key)
                self._apply(self._adjustments.of([event for *_, event in rows], self._journalled(key)), rows)

    def warnings(self) -> Iterator[str]:
        for (is_new, remark), (count, rows) in list(self._remarks.items())[:_MOST_WARNINGS]:
            more = f" and {count - len(rows):,} more" if count > len(rows) else ""
            which = f"row{'s' * (count > 1)} {', '.join(map(str, sorted(rows)))}{more}"
            yield f"{which}{'' if is_new else ' of the earlier file'}: {remark}"

    def _find_loose(self) -> None:
        for key, row in self._db.execute("SELECT key, row FROM gone"):
            self._add_loose(key, 0, row, getattr(standing(self._journalled(key)), "event", None))
        sql = """SELECT key, number, raw FROM row WHERE source IS NULL
            AND NOT EXISTS (SELECT 1 FROM event WHERE event.key = row.key AND event.row IS NOT NULL)
            AND NOT EXISTS (SELECT 1 FROM row other WHERE other.key = row.key AND other.seq != row.seq)"""
        for key, number, raw in self._db.execute(sql):
            if isinstance(event := decode_event(raw), Trade | Tick):
                self._add_loose(key, 1, number, event)

    def _add_loose(self, key: str, side: int, row: int, event: Any) -> None:
        if isinstance(event, Deal) and event.id.startswith("row-"):
            # The key begins with the market and the contributor.
            whose = key.rpartition(" ")[0]
            time, figures = (
                f"{whose} {instant(event.time)}",
                f"{whose} {event.price.normalize()} {event.volume.normalize()}",
            )
            terms = f"{time} {figures} {self._placing.rulebook.names.terms(event)[2:6]}"
            self._db.execute("INSERT INTO loose VALUES (?, ?, ?, ?, ?, ?)", (key, side, row, terms, time, figures))
        self._on_step()

    def _pairs(self, column: str) -> Iterator[tuple[str, str]]:
        """A trade that is gone and a new one with the same in that column, in the order of their rows."""
        self._db.executescript(f"""
            DROP TABLE IF EXISTS ranked;
            CREATE TABLE ranked AS
                SELECT key, side, {column} AS alike, row_number() OVER (PARTITION BY {column}, side ORDER BY row) AS n
                FROM loose WHERE {_UNSETTLED} AND key NOT IN (SELECT key FROM gone WHERE held_by IS NOT NULL);
            CREATE INDEX ranks ON ranked (alike, n, side)""")
        sql = "SELECT a.key, b.key FROM ranked a JOIN ranked b USING (alike, n) WHERE a.side = 0 AND b.side = 1"
        return self._db.execute(sql)

    def _keep_amended(self, gone: str, new: str) -> None:
        current, rows = standing(self._journalled(gone)), self._rows(new)
        is_counted_twice = self._counts(history_of(self._journalled(new)))
        if current and self._adjustments.is_same(current.event, rows[0][2]) and not is_counted_twice:
            self._apply(Adjustment("unchanged", standing=current.place), rows)
            self._settle(gone, new)

    def _mend(self, gone: str, new: str) -> None:
        """A mended row without an id is a cancel and a new trade, unless a deadline lets only one of them count."""
        rows, earlier, others = self._rows(new), self._journalled(gone), self._journalled(new)
        (seq, _, deal), ((row,),) = rows[0], self._db.execute("SELECT row FROM gone WHERE key = ?", (gone,))
        removal = self._removal(gone, None, self._placing.received(deal) if deal.received else 0)
        if [type(event) for event in removal.withdrawals] != [Cancel]:
            return
        addition, amendment = self._adjustments.of([deal], others), self._adjustments.amendment(deal, earlier)
        cancelled = self._counts(self._after(earlier, *removal.withdrawals))
        added = self._counts(self._after(others, *addition.rows.values()))
        amended = self._counts(self._after(earlier, amendment))
        is_counted_already = self._counts(history_of(others))
        if amended and not is_counted_already and (cancelled & amended or added < amended):
            self._apply(Adjustment("changed", rows={0: amendment}, remark=Remark.AMENDED), rows)
        else:
            removal.kind, addition.kind = None, "changed"
            self._apply(removal, [], row, seq)
            self._apply(addition, rows)
        self._settle(gone, new)

    def _after(self, journalled: list[Journalled], *events: Any) -> History:
        history = history_of(journalled)
        for event in events:
            if not (history and history.repetition(event, self._placing.rulebook.names)):
                history.add((self._placing.received(event), event))
        return history

    def _counts(self, history: History) -> set[tuple[str, str]]:
        """The periods in which the trade counts, on any of its terms."""
        allocations = self._placing.allocations(history) if history else []
        return {(each.method.key, each.label) for each in allocations if each.reason is None}

    def _find_holders(self, trail: TrailView, versions: list[str]) -> None:
        """Marks what another standing submission holds too. One that mostly repeats this file is only a copy of it."""
        db, others = self._db, set[str]()
        db.execute("CREATE TABLE going (source TEXT, offset INTEGER, key TEXT, PRIMARY KEY (source, offset))")
        for (key,) in db.execute("SELECT key FROM gone"):
            places = statements_of_row(self._journalled(key))
            db.executemany("INSERT INTO going VALUES (?, ?, ?)", ((*place, key) for place in places))
            self._on_step()
        within = "source = ? AND offset BETWEEN ? AND ?"
        for span in db.execute("SELECT source, min(offset), max(offset) FROM going GROUP BY source").fetchall():
            for id, first, last in trail.receipts_between(*span):
                if db.execute(f"SELECT 1 FROM going WHERE {within}", (span[0], first, last)).fetchone():
                    others.add(id)
        for id in sorted(others.difference(versions)):
            if (receipt := trail.receipt(id)) is None or trail.is_superseded(id):
                continue
            db.execute("CREATE INDEX IF NOT EXISTS event_place ON event (source, offset)")
            shared = sum(
                db.execute(f"SELECT count(*) FROM event WHERE {within}", s).fetchone()[0]
                for s in self._spans(trail, id)
            )
            if 2 * shared <= receipt.accepted:
                sql = f"UPDATE gone SET held_by = ? WHERE key IN (SELECT key FROM going WHERE {within})"
                db.executemany(sql, ((id, *span) for span in self._spans(trail, id)))

    def _spans(self, trail: TrailView, id: str) -> Iterator[tuple[str, int, int]]:
        for part in trail.receipt_parts(id):
            yield from ((source, at, at + count - 1) for _, count, source, at in (*part.runs, *part.unchanged))
            self._on_step()

    def _removal(self, key: str, holder: str | None, not_before: int = 0) -> Adjustment:
        journalled = self._journalled(key)
        adjustment = self._adjustments.of([], journalled, not_before)
        if not adjustment.withdrawals:
            return adjustment
        rows = [each.event for each in journalled if each.row is not None and not isinstance(each.event, Review)]
        if not all(map(self._may_send, rows)) or any(map(self._placing.is_set_aside, rows)):
            return Adjustment("left_standing", remark=Remark.NOT_PERMITTED)
        # Another file's trade is restored, and not taken from it, when this file's amendment of it is undone.
        if holder and not isinstance(adjustment.withdrawals[0], Deal):
            remark = f"gone from this file, but still in force: receipt {holder} holds it too; replace that as well"
            return Adjustment("left_standing", remark=remark)
        return adjustment

    def _rows(self, key: str) -> list[tuple[int, int, Any]]:
        found = self._db.execute("SELECT seq, number, raw FROM row WHERE key = ? ORDER BY seq", (key,))
        return [(seq, number, decode_event(raw)) for seq, number, raw in found]

    def _settle(self, *keys: str) -> None:
        self._db.executemany("INSERT INTO settled VALUES (?)", zip(keys))

    def _apply(self, adjustment: Adjustment, rows: list[tuple[int, int, Any]], earlier: int = 0, turn: int = 0) -> None:
        """Withdrawals go just before the row that comes in their stead, or else before all rows."""
        turn, number = rows[0][:2] if rows else (turn, earlier)
        put = "INSERT INTO outbox (turn, seq, earlier, raw) VALUES (?, ?, ?, ?)"
        for event in adjustment.withdrawals:
            self._db.execute(put, (turn, None, None if rows else earlier, encode(event)))
        for place, (seq, _, _) in enumerate(rows):
            if place in adjustment.rows:
                self._db.execute(put, (seq, seq, None, encode(adjustment.rows[place])))
            else:
                self._db.execute(
                    "UPDATE row SET source = ?, offset = ? WHERE seq = ?", (*(adjustment.standing or ()), seq)
                )
        if adjustment.kind:
            # Of several rows about one trade, those that are not sent are unchanged.
            kept = len(rows) - len(adjustment.rows) if adjustment.rows else 0
            self._totals.unchanged += kept
            setattr(self._totals, adjustment.kind, getattr(self._totals, adjustment.kind) + (len(rows) - kept or 1))
        if adjustment.remark:
            count, named = self._remarks.get((bool(rows), adjustment.remark), (0, []))
            self._remarks[bool(rows), adjustment.remark] = count + 1, [*named, number][:_ROWS_NAMED]
        self._on_step()
