"""Which loss a gap event accepts."""

import pytest

from indexfeed.streams.kafka.loss_identity import LossId, LossKind, accepted_by

# As the first release wrote them.
STORED = {
    "feed.trades, which was deleted and made again (id 0a1f)": LossId(LossKind.RECREATED, "feed.trades", "0a1f"),
    "feed.ticks/2, which was made again or cut back below offset 40 (id 0012, generation 1)": LossId(
        LossKind.TRUNCATED, "feed.ticks", "0012", partition=2, offset=40, generation=1
    ),
    "feed.trades.calrock/0 at offsets 3 to 7, which have expired and were never journalled (id 0a1f)": LossId(
        LossKind.EXPIRED, "feed.trades.calrock", "0a1f", offset=3, last_offset=7
    ),
    "every topic since Monday": LossId(LossKind.REPORTED, note="every topic since Monday"),
}


@pytest.mark.parametrize("text", STORED)
@pytest.mark.parametrize("key", [None, b"ann", b"\xff", b'{"format":2,"loss":{"kind":"expired"}}'])
def test_a_gap_without_our_key_is_known_by_its_stored_words(text, key):
    assert accepted_by(text, key) == STORED[text]


@pytest.mark.parametrize("text", STORED)
def test_a_gap_with_our_key_is_known_whatever_its_words(text):
    assert accepted_by("reworded", STORED[text].record_key()) == STORED[text]
    assert str(STORED[text]) == text


def test_the_stored_key():
    key = b'{"format":1,"loss":{"kind":"recreated","topic":"feed.trades","topic_id":"0a1f"}}'
    assert accepted_by("", key) == LossId(LossKind.RECREATED, "feed.trades", "0a1f")
