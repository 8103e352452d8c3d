"""`calc` says why an index got no value. The ticks are simulated."""

import pytest
from market import about, lines
from own_indices import fixing, index, ny
from running import command

TICK = ny(1)
HOLIDAY = {"type": "notice", "kind": "holiday", "calendar": "new-york", "date": "2024-05-07"}
SPREAD = fixing("b", product="SI") + index("f", "formula", formula="a - b", inputs={"a": "fix", "b": "b"})


@pytest.mark.parametrize(
    ("toml", "events", "options", "said"),
    [
        (fixing(), [TICK], [], []),
        (
            fixing(product="GCZ3"),
            [TICK, ny(1, product="WCS")],
            [],
            ["fix: no value: no event had its product 'GCZ3'; the nearest that was seen is 'GCZ13'"],
        ),
        (
            fixing(min_volume=5),
            [TICK, ny(1, 9, "09:00:00"), ny(1, 9, "14:00:00"), ny(1, 9, "15:00:00"), *[ny(1, 9, day="2024-05-11")] * 2],
            [],
            [
                "fix: no value: all 6 events of its product were left out: "
                "3 outside-index-hours, 2 not-a-business-day, 1 below-minimum-volume"
            ],
        ),
        (
            fixing(),
            [TICK, about("cancel", TICK, "2024-05-07T17:40:00Z")],
            [],
            [
                "fix: no value: its only event was left out: 1 trade-cancelled; "
                "2024-05-07 is waiting for a trade, or a determination"
            ],
        ),
        (
            fixing(),
            [HOLIDAY | {"time": "2024-01-01T00:00:00Z"}, TICK],
            [],
            ["fix: no value: its only event was left out: 1 not-a-business-day"],
        ),
        (
            index("m", "interval-vwap", product="GCZ13", interval="1m", min_trades=2),
            [TICK, ny(1, at="13:31:00"), {"type": "clock", "time": "2024-06-01T00:00:00Z"}],
            [],
            [
                "m: no value: some events counted, but 2024-05-07T17:30:00Z needed 2 trades (it has 1), "
                "or a determination"
            ],
        ),
        (
            fixing() + SPREAD,
            [TICK, {"type": "clock", "time": "2024-06-01T00:00:00Z"}],
            [],
            [
                "b: no value: no event had its product 'SI'; the files have 'GCZ13'",
                "f: no value: it is built on b, which had none",
            ],
        ),
        (
            fixing(),
            [TICK],
            ["--index", "wti-cma", "--index", "fi*", "--index", "*", "--index", "fixx"],
            [
                "--index: no index 'fixx'; did you mean 'fix'?",
                "wti-cma: no value: no reference had its series 'settlement.wti'",
            ],
        ),
    ],
)
def test_the_cause_is_named(tmp_path, toml, events, options, said):
    (tmp_path / "own.toml").write_text(toml)
    (tmp_path / "events.jsonl").write_bytes(lines(events))
    done = command("calc", tmp_path / "events.jsonl", "--catalogue", tmp_path / "own.toml", *options)
    assert [line for line in done.stderr.splitlines() if ": no value: " in line or "--index" in line] == said
