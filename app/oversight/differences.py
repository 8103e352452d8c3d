"""How one catalogue differs from another, in the terms of a catalogue file."""

from collections.abc import Iterator
from functools import cache
from hashlib import sha256
from typing import Any

import msgspec

from ...schemas.catalogue import Catalogue
from ...schemas.oversight import SettingChange
from ..catalogue.loader import load_catalogue

# By section and name, each thing's fields.
_Settings = dict[tuple[Any, str], dict[str, Any]]


def differences(old: Catalogue, new: Catalogue) -> list[SettingChange]:
    return list(_between(_settings(old), _settings(new), old.built_in == _built_in()[0]))


def _between(old: _Settings, new: _Settings, same_release: bool) -> Iterator[SettingChange]:
    """`same_release` is false if `old` was made from other built-in files, whose settings may pass for a user's."""
    for place in {**old, **new}:
        (section, name), was, now, built_in = place, old.get(place), new.get(place), _built_in()[1].get(place)
        if was is None:
            yield SettingChange(section=section, name=name, kind="added", after=now)
        elif now is None:
            yield SettingChange(section=section, name=name, kind="withdrawn", before=was, undoes=True)
        else:
            for field in (field for field in {**was, **now} if was.get(field) != now.get(field)):
                before, after = was.get(field), now.get(field)
                if isinstance(before, list) and isinstance(after, list) and field == "days":
                    before, after = sorted({*before} - {*after}), sorted({*after} - {*before})
                is_reset = after == built_in.get(field) if built_in else not after
                is_derived = section == "calendar" and field in ("days", "zone_data")
                undoes = is_reset and not is_derived and (same_release or not after or not built_in)
                yield SettingChange(
                    section=section, name=name, kind="changed", field=field, before=before, after=after, undoes=undoes
                )


@cache
def _built_in() -> tuple[str, _Settings]:
    catalogue = load_catalogue()
    return catalogue.built_in, _settings(catalogue)


def _settings(catalogue: Catalogue) -> _Settings:
    plain = msgspec.json.decode(msgspec.json.encode(catalogue))
    found: _Settings = {("index", each["id"]): each for each in plain["indices"]}
    for name, calendar in plain["calendars"].items():
        zone_data = sha256(calendar["tzif"].encode()).hexdigest()[:12]
        found["calendar", name] = calendar["source"] | {"days": calendar["holidays"], "zone_data": zone_data}
    for kind, aliases in plain["aliases"].items():
        found |= {("alias", f"{kind} {alias}"): {"means": name} for alias, name in aliases.items()}
    found |= {("series", name): series for name, series in plain["series"].items()}
    found["feed", "topics"] = {name: plain.get(name) or [] for name in ("own_topics", "operator_topics")}
    found["feed", "operators"] = {"proven_operators": plain.get("proven_operators", False)}
    return found
