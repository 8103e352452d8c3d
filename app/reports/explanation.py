"""An explanation, written for a terminal or a spreadsheet."""

from collections.abc import Iterable

import msgspec

from ...schemas.events import Deal, Quote
from ...schemas.explanations import Entry, Explanation
from ...schemas.names import printable
from ...schemas.rules import earlier_rules
from ...schemas.times import instant, stamp
from .tables import cell, table, value_line

_FIELDS = (
    *("type", "time", "contributor", "operator", "id", "version", "product", "series", "kind", "date", "location"),
    *("pipeline", "delivery", "basis", "price", "volume", "bid", "bid_volume", "offer", "offer_volume", "value"),
    *("flags", "buyer", "seller", "reason"),
)
ENTRY_COLUMNS = ("part", "left_out_because", "received", "late", "far_from", *_FIELDS, "sent_by")
_REPRODUCED = {
    True: "These inputs give the same price, volume and count again.",
    False: "WARNING: these inputs do not give the published figures again. Run `indexfeed verify`.",
    None: "This value is not official, and may still change.",
}
_OUTDATED = (
    "It was made by earlier rules, {}, and stands. Today's rules, which judge its inputs here, give other figures."
)


def entry_rows(part: str, entries: Iterable[Entry]) -> list[list[str]]:
    rows = []
    for entry in entries:
        fields = msgspec.to_builtins(entry.event)
        fields["flags"] = " ".join(fields.get("flags", ()))
        about = (part, entry.reason, stamp(instant(entry.received)), entry.late or None, entry.far_from)
        rows.append([*map(cell, (*about, *map(fields.get, _FIELDS), entry.sent_by))])
    return rows


def as_text(found: Explanation) -> str:
    value, rules = found.value, earlier_rules(found.value, found.method)
    extent = f", from {value.low:f} to {value.high:f}" if value.low is not None and value.high is not None else ""
    shares = ", ".join(f"{kind} {share}%" for kind, share in found.evidence.items())
    summary = (
        f"{found.name or value.index}, by {found.methodology} ({found.method})",
        f"Volume {value.volume:f} in {value.trades} trade{'' if value.trades == 1 else 's'}{extent}",
        f"Evidence: {shares or 'none'}" + (f" ({each})" if (each := (value.details or {}).get("evidence")) else ""),
        _OUTDATED.format(rules) if rules and not found.reproduced else _REPRODUCED[found.reproduced],
    )
    reasons = ", ".join(f"{count} {reason}" for reason, count in found.left_out_total.items())
    sections = {
        f"Counted: {found.counted_total}": entries_table(found.counted),
        f"Left out: {reasons or 'none'}": entries_table(found.left_out),
    }
    optional = {
        "Who did what": entries_table(found.acts),
        "Built on": "\n".join(map(value_line, found.built_on)),
        "Revisions": "\n".join(map(value_line, found.revisions if len(found.revisions) > 1 else ())),
    }
    sections |= {title: text for title, text in optional.items() if text}
    parts = (f"{printable(title)}\n{text}".rstrip() for title, text in sections.items())
    return "\n\n".join(("\n".join((value_line(value), *map(printable, summary))), *parts))


def entries_table(entries: list[Entry]) -> str:
    header = ("time", "type", "who", "what", "price", "volume", "note")
    return table(header, map(_line, entries), right=("price", "volume")) if entries else ""


def _line(entry: Entry) -> list[str]:
    event, fields = entry.event, msgspec.to_builtins(entry.event)
    get = fields.get
    about = (get("operator") and get("contributor"), *map(get, ("id", "product", "series", "kind", "date", "delivery")))
    price = f"{cell(event.bid)}/{cell(event.offer)}" if isinstance(event, Quote) else get("price", get("value"))
    notes = (
        entry.reason,
        entry.sent_by not in (None, get("operator")) and f"sent by {entry.sent_by}",
        entry.late and f"received {stamp(instant(entry.received))}",
        entry.far_from is not None and f"flagged: {_why_flagged(entry)}",
        get("reason"),
    )
    who = get("operator") or get("contributor")
    what, note = " ".join(str(a) for a in about if a), "; ".join(str(n) for n in notes if n)
    return [*map(cell, (get("time"), get("type"), who, what, price, get("volume"), note))]


def _why_flagged(entry: Entry) -> str:
    """Nothing is far from its own price, so that marks a second report of one deal."""
    twice = isinstance(entry.event, Deal) and entry.event.price == entry.far_from
    return "another source reported the same deal" if twice else f"the market was at {entry.far_from:f}"
