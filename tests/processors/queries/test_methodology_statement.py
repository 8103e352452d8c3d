"""Methodology statements say what the settings say."""

import dataclasses
import re
from datetime import date, time
from decimal import Decimal
from typing import Literal, get_args, get_origin, get_type_hints

import pytest
from market import catalogue
from own_indices import fixing, index
from pydantic import Field
from running import command

from indexfeed.app.reports.statement import statement_text
from indexfeed.processors.catalogue.rulebook import Rulebook
from indexfeed.processors.queries.methodology import compose, statement_of
from indexfeed.schemas.definitions import Definition, TomlTable
from indexfeed.schemas.methodologies import built_in

FALLBACKS = [
    {"use": "window", "window": ["21:00", "03:00"]},
    {"use": "quotes", "max_spread": "0.5"},
    {"use": "index", "index": "plain"},
    {"use": "previous", "days": 3},
]
THIRD_FRIDAY = {"weekday": "friday", "week": 3, "months": [3, 6, 9, 12]}
OWN = (
    fixing("plain", delivery="front", expiry={"day": 25})
    + fixing("night", window=["22:00", "02:00"], fallbacks=FALLBACKS, delivery="M2", expiry=THIRD_FRIDAY)
    + index("minute", "interval-vwap", product="GCZ13", interval="1m", delivery="front", expiry={"day": 25})
    + index("hour", "interval-vwap", product="GCZ13", interval="1h", delivery="front", expiry=THIRD_FRIDAY)
    + index("mean", "period-average", of="plain")
    + index("f", "formula", formula="a * r", inputs={"a": "plain"}, series={"r": "fx.usd-per-cad"})
)
LABELS = {"id", "method", "family", "market"}
OF_EVENTS = {"contributors", "excluded_flags", "reinstate_until", "review_percent", "review_distance"}
# For a setting that is empty, so that its type does not show.
SAMPLES = {
    "excluded_flags": ("phone",),
    "cut_off": time(11),
    "expiries": {"2024-06": date(2024, 5, 20)},
    "cargo": (5,),
    "fallbacks": (),
    "bust_within": "7m",
    "bust_after_close": "7m",
}


@pytest.fixture(scope="module")
def rulebook():
    return Rulebook(catalogue(OWN))


def others(table, name):
    """Other settings of one field."""
    setting, kind = getattr(table, name), get_type_hints(type(table))[name]
    if get_origin(kind) is Literal:
        return [each for each in get_args(kind) if each != setting]
    if name.endswith("calendar"):
        return ["singapore"]
    if isinstance(setting, bool):
        return [not setting]
    if isinstance(setting, int | Decimal):
        return [setting - 1 if setting > 1 else setting + 1]
    if isinstance(setting, time):
        return [setting.replace(minute=7)]
    if not setting:
        return [SAMPLES.get(name, {str: "other", tuple: ("other",)}.get(type(setting)))]
    if isinstance(setting, str):
        return ["7m" if re.fullmatch(r"\d+[smh]", setting) else "monday" if name == "weekday" else "M7"]
    if isinstance(setting, dict):
        return [{}]
    if isinstance(setting, tuple):
        return [setting[::-1], setting * 2, setting[:1] * 2]
    return [None]


def variants(table):
    """Each field's path, with the table in which only that differs."""
    for name, setting in vars(table).items():
        changes = [(name, other) for other in others(table, name)]
        if isinstance(setting, TomlTable):
            changes += ((f"{name}.{path}", other) for path, other in variants(setting))
        for n, inner in enumerate(setting if isinstance(setting, tuple) else ()):
            for path, other in variants(inner) if isinstance(inner, TomlTable) else ():
                changes.append((f"{name}.{path}", (*setting[:n], other, *setting[n + 1 :])))
        for path, other in changes:
            changed = object.__new__(type(table))  # unchecked, since one field alone may not make a valid index
            vars(changed).update(vars(table) | {name: other})
            yield path, changed


@pytest.mark.parametrize("methodology", built_in(), ids=lambda each: each.name)
def test_every_field_that_bears_on_the_value_changes_the_statement(rulebook, methodology):
    """Some fields matter only beside others, so each must show in at least one of the method's indices."""
    assert methodology.definition.statement is not Definition.statement
    methods = [each for each in rulebook.methods.values() if each.definition.method == methodology.name]
    fields, shown = set(), set()
    for method in methods:
        settings = rulebook.catalogue.calendars, bool(method.products)
        before = compose(method.definition, *settings)
        for path, changed in variants(method.definition):
            fields.add(path)
            if path not in shown and path != "fallbacks.use" and compose(changed, *settings) != before:
                shown.add(path)
    unused = LABELS | {"fallbacks.use"} | (set() if any(each.products for each in methods) else OF_EVENTS)
    # A closing assessment is never revised.
    unused |= {"correction_days"} if methodology.name == "icis" else set()
    assert fields >= {field.name for field in dataclasses.fields(methodology.definition)}
    assert fields - shown - unused == set()


def words(rulebook, id):
    return " ".join(statement_text(statement_of(rulebook, id)).split())


def test_only_the_built_in_indices_disclaim_a_publisher_and_none_has_a_gap_in_its_prose(rulebook):
    for id, definition in rulebook.definitions.items():
        text = words(rulebook, id)
        assert ("is not affiliated with its publisher" in text) == (definition.family != "own"), id
        assert not re.search(r"\bNone\b|\bFalse\b|[{}]| [,.]|\(\)|\.\.", text), text


def test_the_fallbacks_are_given_in_their_order_and_an_average_has_its_days_calendar(rulebook):
    night = words(rulebook, "night")
    assert re.search(r"1\. .*21:00 to 03:00\. 2\. .*0\.5 apart\. 3\. .* of plain .* 4\. .*3 business days", night)
    assert "the 2nd contract month" in night and "the 3rd Friday" in night and "on which it ends" in night
    assert "America/New_York" in words(rulebook, "mean")


def test_a_plug_in_is_described_by_its_docstring_and_fields(rulebook):
    class Bare(Definition):
        share: Decimal = Decimal("0.25")

    class Trimmed(Definition):
        """The mean of the day's prices,
        without the extremes."""

        trim: int = Field(default=2, description="How many are dropped at each end.")

    text = statement_text(compose(Trimmed(id="t"), rulebook.catalogue.calendars, True))
    assert "The mean of the day's prices, without the extremes." in text
    assert "Its trim is 2. How many are dropped at each end." in text and "4 decimal places" in text
    bare = statement_text(compose(Bare(id="b"), rulebook.catalogue.calendars, True))
    assert 'Its share is "0.25".' in bare and "Bare(" not in bare


def test_the_command_suggests_an_index_and_keeps_a_name_from_driving_the_terminal(tmp_path):
    (own := tmp_path / "own.toml").write_text(fixing(name="a\x1b[2Jb"))
    assert "\x1b" not in (done := command("methodology", "fix", "--catalogue", own)).stdout and done.exit_code == 0
    done = command("methodology", "fixx", "--catalogue", own)
    assert (done.exit_code, "did you mean 'fix'" in done.stderr) == (2, True)
