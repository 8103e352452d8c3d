"""The index of packed trades must find every one, through growth and expiry."""

from random import Random

from in_python import without_speedups
from market import RestartedDesk, about, amend, has, nos, trade

from indexfeed.processors.trades import id_index


def test_every_key_is_found_at_every_size_and_forgotten_with_its_group(either_way):
    random, index, expected, place = Random(1), id_index.IdIndex(), {}, 0
    for turn in range(600):
        added = random.choice((1, 2, 30, 64))
        for _ in range(added):
            key = "a", str(place)
            assert index.add_if_new(key, place)
            expected[key], place = place, place + 1
        index.grow(added)
        if turn % 97 == 0:
            groups = {each // 64 for each in expected.values() if each // 64 % 5 != turn % 5}
            index.keep(groups, 64)
            assert all(index.places(key) == [] for key, at in expected.items() if at // 64 not in groups)
            expected = {key: at for key, at in expected.items() if at // 64 in groups}
        if turn % 20 == 0:
            assert all(index.places(key) == [at] and not index.add_if_new(key, 0) for key, at in expected.items())
    assert max(map(len, getattr(index, "_slots", [b""]))) < 16 * 128, "it has stopped splitting its slots"


def test_keys_with_one_hash_are_all_named(either_way):
    assert hash(-1) == hash(-2)
    index = id_index.IdIndex()
    assert index.add_if_new(-1, 2**47) and not index.add_if_new(-2, 5)
    index.add(-2, 5)
    assert (sorted(index.places(-1)), index.places(0)) == ([5, 2**47], [])


def test_trades_whose_ids_have_the_same_hash_stay_apart(monkeypatch):
    without_speedups(monkeypatch)
    desk, trades = RestartedDesk(replay=False), [trade(f"-{n}", "1") for n in range(1, 8)]
    desk.send(nos(), *trades[:5])
    monkeypatch.setattr(id_index, "hash", lambda key: 7, raising=False)
    desk.restart()
    assert [desk.apply(each) for each in trades] == ["duplicate"] * 5 + ["counted"] * 2
    later = "2024-04-03T00:00:00Z"
    desk.send(amend(trades[3], later, price="-16"), about("cancel", trades[2], later))
    desk.restart()
    has(desk.close().latest(), value="-6.1667", trades=6)
