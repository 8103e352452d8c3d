"""Changes of the catalogue and of values, written for a terminal."""

from collections.abc import Iterable, Iterator

import msgspec

from ...schemas.names import printable
from ...schemas.oversight import ChangeRecord, Decision, DryRun, Estimate, SettingChange
from ...schemas.times import instant, stamp
from .tables import table, value_line

_LONGEST_SETTING = 200


def setting_line(change: SettingChange) -> str:
    subject = f"{change.section} {change.name}"
    if change.kind != "changed":
        return printable(f"{subject}: {change.kind}")
    return printable(f"{subject}: {change.field} from {_setting(change.before)} to {_setting(change.after)}")


def warning_lines(changes: Iterable[SettingChange]) -> Iterator[str]:
    for change in (each for each in changes if each.undoes):
        if change.kind == "withdrawn":
            yield printable(f"this withdraws the {change.section} {change.name}")
        else:
            yield f"this undoes a setting of your own: {setting_line(change)}"


def dry_run_lines(found: DryRun) -> Iterator[str]:
    yield from map(setting_line, found.settings)
    header = ("index", "period", "now", "would be", "change", "note")
    rows = [
        (
            *(each.index, each.period, _worth(each.before), _worth(each.after)),
            "" if each.difference is None else f"{each.difference:+f}",
            "; ".join(
                note
                for note, applies in (
                    (f"corrects revision {each.revision}", each.revision),
                    ("needs approval", each.needs_approval),
                    (each.after and f"final at {stamp(instant(each.after.final_at))}", _moves(each.before, each.after)),
                )
                if note and applies
            ),
        )
        for each in found.values
    ]
    yield table(header, rows, right=("change",)) if rows else "No open period's value would change."
    yield from (f"Would publish: {value_line(value)}" for value in found.published)
    if found.waits_for_approval_of:
        yield f"It would wait for a second operator, because it bears on {', '.join(found.waits_for_approval_of)}."


def record_lines(record: ChangeRecord) -> Iterator[str]:
    since = f", for periods that begin on or after {record.effective_from}" if record.effective_from else ""
    yield f"{record.id}: {record.status}{since}"
    yield _decision("sent", record.proposed)
    yield from (_decision("approved", each) for each in record.approvals)
    yield from (_decision("refused", each) for each in filter(None, [record.refused]))
    yield from (f"  {setting_line(each)}" for each in record.settings)


def _decision(verb: str, decision: Decision) -> str:
    who = (decision.operator or "nobody named") + ("" if decision.proven else " (not proven)")
    return printable(f"  {verb} by {who} at {stamp(instant(decision.time))}: {decision.reason or 'no reason given'}")


def _moves(before: Estimate | None, after: Estimate | None) -> bool:
    return bool(before and after and before.final_at != after.final_at)


def _worth(worth: Estimate | None) -> str:
    if worth is None or worth.value is None:
        return f"waiting for {worth.waiting_for}" if worth and worth.waiting_for else "none"
    return f"{worth.value:f} (volume {worth.volume:f}, trades {worth.trades})"


def _setting(setting: object) -> str:
    text = msgspec.json.encode(setting).decode()
    return text if len(text) <= _LONGEST_SETTING else f"{text[:_LONGEST_SETTING]}…"
