"""What someone outside can check: a running feed over HTTP, hashes and signatures kept from before, and evidence."""

import gzip
import io
import json
import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import pytest
from keyed import Keyed
from market import CLOSE, clock, nos, trade
from running import ROOT, command

from indexfeed.app.audit.remote import RemoteStore
from indexfeed.streams.journal.frames import END, Frame, read_frames
from indexfeed.streams.runtime.errors import CannotRun

VALUE = ("ice-wcs-1a", "2024-05")


def history(feed, price="-15", seller="Shell"):
    for events in (
        [nos()],
        [trade("-13", id="A")],
        [trade(price, id="B", seller=seller)],
        [clock(CLOSE)],
        [trade(product="AWB")],
    ):
        feed.client("ann").submit(events)


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    """An honest feed, still running, and what an outsider took from it."""
    folder = tmp_path_factory.mktemp("outsider")
    with Keyed(folder / "data") as feed:
        history(feed)
        signed = feed.client("bank").signed(*VALUE)
        (folder / "kept.jws").write_text(signed.jws + "\n")
        (folder / "jwks.json").write_text(json.dumps(feed.client("bank").public_keys()))
        assert feed.as_auditor("evidence", *VALUE, folder / "evidence").exit_code == 0
        assert command("backup", folder / "backup", "--data", feed.folder).exit_code == 0
        pinned = ("--jwks", folder / "jwks.json")
        yield SimpleNamespace(
            feed=feed, folder=folder, hash=signed.journal.hash, pinned=pinned, jws=folder / "kept.jws"
        )


def test_over_http_it_finds_what_it_finds_on_the_disk(kept):
    done = kept.feed.as_auditor("verify", "--without", "calrock")
    assert done.exit_code == 0 and "Verified: 2 official values" in done.stdout
    assert done.stdout == command("verify", "--data", kept.feed.folder, "--without", "calrock").stdout
    for name, message in (("bank", "auditor or operator"), ("nobody", "--key")):
        done = command("verify", "--url", kept.feed.url, "--key", kept.feed.secrets.get(name, name))
        assert done.exit_code == 2 and message in done.stderr


def test_every_form_checks_a_kept_hash(kept):
    over_http = ("--url", kept.feed.url, "--key", kept.feed.secrets["firm"])
    places = [
        ("--data", kept.feed.folder),
        ("--backup", kept.folder / "backup"),
        ("--evidence", kept.folder / "evidence"),
    ]
    for where in (over_http, *places):
        done = command("verify", *where, "--head", kept.hash.upper())
        assert done.exit_code == 0 and f"still holds {kept.hash}, as record 5 of partition 0" in done.stdout
        done = command("verify", *where, "--head", kept.hash, "--head", "0" * 64)
        assert done.exit_code == 1 and "0" * 64 in done.stdout and "Verified" not in done.stdout
    for where in (over_http, *places[:2]):
        assert "Signed values: 1 checked" in command("verify", *where, "--signed", kept.jws).stdout


@pytest.mark.parametrize("change", [{"price": "-19"}, {"seller": "BP"}], ids=["the price", "only a party"])
def test_a_rewritten_journal_with_matching_outputs_is_caught_by_a_signature_kept_from_before(kept, tmp_path, change):
    """The forger has the signing key too, and lets the product itself make every hash, value and checkpoint agree."""
    shutil.copy(kept.feed.folder / "signing-keys.json", tmp_path)
    with Keyed(tmp_path) as forged:
        history(forged, **change)
        anew = forged.client("bank").signed(*VALUE, keys=kept.pinned[1])
        assert str(anew.value.value) == ("-16.0000" if "price" in change else "-14.0000")
        assert forged.as_auditor("verify").exit_code == 0
        caught = forged.as_auditor("verify", "--signed", kept.jws, *kept.pinned)
        assert forged.as_auditor("verify", "--head", kept.hash).exit_code == 1
    assert caught.exit_code == 1 and "record 5 of partition 0, which the journal no longer holds" in caught.stdout
    assert ("was signed at -14.0000" in caught.stdout) == ("price" in change)
    assert command("verify", "--data", tmp_path, "--signed", kept.jws).stdout == caught.stdout


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("journal", "UPDATE journal SET record = x'00' WHERE offset = 3", "damaged"),
        ("journal", "DELETE FROM journal WHERE offset = 3", "does not follow on"),
        ("journal", "DELETE FROM output WHERE topic = 'final'", "not among the published"),
        (
            "values",
            "UPDATE value SET body = CAST(replace(body, '-14.0000', '-14.0001') AS BLOB)",
            "served by the API otherwise",
        ),
    ],
)
def test_over_http_it_fails_on_damage(tmp_path, file, change, message):
    with Keyed(tmp_path) as feed:
        history(feed)
        with closing(sqlite3.connect(tmp_path / f"{file}.sqlite")) as db, db:
            db.execute(change)
        done = feed.as_auditor("verify")
    assert done.exit_code == 1 and message in done.stdout


def test_the_feed_goes_on_while_it_is_verified_and_the_check_holds(tmp_path, monkeypatch):
    with Keyed(tmp_path) as feed:
        history(feed)
        batches, minutes = RemoteStore._batches, iter(range(10, 60))

        def after_a_correction(*arguments, **query):
            feed.client("ann").submit([trade("-20"), clock(f"2024-04-16T00:{next(minutes)}:00Z")])
            return batches(*arguments, **query)

        monkeypatch.setattr(RemoteStore, "_batches", after_a_correction)
        # Before the outputs are read, both WCS indices are corrected and AWB gets a late final. Two more follow.
        assert (
            "Verified: 5 official values follow from the journal as published, and 2 more"
            in feed.as_auditor("verify").stdout
        )


def test_a_stream_that_is_cut_anywhere_is_not_taken_for_whole():
    whole = Frame("journal", 7, b"a\nend 0 0\n\n").packed() + Frame(END).packed()
    assert list(read_frames(io.BytesIO(whole), "it")) == [("journal", 7, b"a\nend 0 0\n\n")]
    for length in range(len(whole)):
        with pytest.raises(CannotRun, match="cut short"):
            list(read_frames(io.BytesIO(whole[:length]), "it"))


def test_evidence_is_checked_offline(kept):
    done = command("verify", "--evidence", kept.folder / "evidence", *kept.pinned)
    assert done.exit_code == 0 and "-14.0000" in done.stdout and "anyone could" not in done.stdout
    assert "anyone could have made it" in command("verify", "--evidence", kept.folder / "evidence").stdout
    assert b'"AWB","location"' not in gzip.decompress((kept.folder / "evidence").read_bytes())
    assert "exists" in kept.feed.as_auditor("evidence", *VALUE, kept.folder / "evidence").stderr


def without(frames, place):
    return frames[:place] + frames[place:][1:]


def edited(frames, old, new):
    return [frame._replace(body=frame.body.replace(old, new)) for frame in frames]


@pytest.mark.parametrize(
    ("change", "status", "message"),
    [
        (lambda frames: edited(frames, b"Shell", b"Esso"), 1, "does not follow on"),
        (lambda frames: without(frames, 4), 1, "does not follow on"),
        (lambda frames: without(frames, -1), 1, "do not end at record 5"),
        (lambda frames: edited(frames, CLOSE.encode(), b"2024-04-15T21:06:00Z"), 1, "do not end at record 5"),
        (lambda frames: edited(frames, b'"jws":"e', b'"jws":"f'), 1, "does not hold"),
        (lambda frames: edited(frames, b'{"format":1,"jws"', b'{"format":2,"jws"'), 2, "later release"),
        (lambda frames: without(frames, 0), 2, "was not made by"),
    ],
)
def test_evidence_that_was_altered(kept, tmp_path, change, status, message):
    with gzip.open(kept.folder / "evidence") as file:
        frames = change(list(read_frames(file, "it")))
    (tmp_path / "altered").write_bytes(gzip.compress(b"".join(frame.packed() for frame in (*frames, Frame(END)))))
    done = command("verify", "--evidence", tmp_path / "altered", *kept.pinned)
    assert done.exit_code == status and message in done.output and "Verified" not in done.output


def test_evidence_shows_a_signed_value_that_the_journal_does_not_give(tmp_path):
    with Keyed(tmp_path) as feed:
        history(feed)
        with closing(sqlite3.connect(tmp_path / "values.sqlite")) as db, db:
            db.execute("UPDATE value SET body = CAST(replace(body, '-14.0000', '-14.0001') AS BLOB)")
        feed.as_auditor("evidence", *VALUE, tmp_path / "evidence")
    done = command("verify", "--evidence", tmp_path / "evidence")
    assert done.exit_code == 1 and "signed with value -14.0001, not -14.0000" in done.stdout


def test_reconciled_values_are_signed_and_their_evidence_says_which_the_journal_gives(tmp_path):
    """Revision 1 was published a dollar high, and revision 2 reconciled it."""
    data = shutil.copytree(ROOT / "tests/formats/3", tmp_path / "data")
    with Keyed(data) as feed:
        signed = [feed.client("bank").signed(*VALUE, revision) for revision in (1, 2)]
        assert [str(each.value.value) for each in signed] == ["-13.0000", "-14.0000"]
        (tmp_path / "kept").write_text("\n".join(each.jws for each in signed))
        assert "Signed values: 2 checked" in feed.as_auditor("verify", "--signed", tmp_path / "kept").stdout
        for revision in (1, 2):
            feed.as_auditor("evidence", *VALUE, tmp_path / str(revision), "--revision", revision)
    assert [command("verify", "--evidence", tmp_path / name).exit_code for name in "12"] == [1, 0]


def test_a_check_that_would_not_be_the_one_meant_is_refused(kept, tmp_path):
    (tmp_path / "empty").touch()
    for arguments, message in (
        (("--head", kept.hash[:12]), "not a whole hash"),
        (("--url", kept.feed.url), "give one"),
        (kept.pinned, "needs something to check"),
        (("--key", "ixf_1"), "needs --url"),
        (("--signed", tmp_path / "empty"), "is empty"),
        (("--signed", kept.jws, "--jwks", kept.jws), "not a JWK Set"),
    ):
        done = command("verify", "--data", kept.feed.folder, *arguments)
        assert done.exit_code == 2 and message in done.stderr
    for content in (b"", b"PK", (kept.folder / "evidence").read_bytes()[:-500]):
        (tmp_path / "broken").write_bytes(content)
        assert command("verify", "--evidence", tmp_path / "broken").exit_code == 2
