"""Signed values on the embedded service: what they say, who can check them, and what becomes of the keys."""

import gzip
import json
import sqlite3
from base64 import urlsafe_b64decode, urlsafe_b64encode
from contextlib import closing
from hashlib import sha256

import cramjam
import pytest
from jose import payload_of, verified
from jwcrypto.jwk import JWK
from jwcrypto.jws import JWS
from keyed import Keyed
from market import CLOSE, amend, catalogue, clock, nos, tick, trade
from msgspec import to_builtins
from running import command

from indexfeed import Client, ServiceError

PATH = "/v1/values/ice-wcs-1a/2024-05"


def publish(feed):
    first, ann = trade("-13"), feed.client("ann")
    gas = trade("2", contributor="ngx", product="gas", location="AB-NIT", delivery="2024-04-02")
    for events in (
        [nos(), first, gas],
        [clock(CLOSE)],
        [amend(first, None, price="-10")],
        [clock("2024-04-16T00:00Z")],
        [trade()],
    ):
        assert not ann.submit(events).rejected


@pytest.fixture(scope="module")
def feed(tmp_path_factory):
    with Keyed(tmp_path_factory.mktemp("signed")) as hosted:
        publish(hosted)
        yield hosted


def token(feed, query=""):
    status, body = feed.fetch("bank", f"{PATH}/signed{query}")
    assert status == 200, body
    return body.decode()


def keys_of(feed):
    return Client(feed.url).public_keys()


def kids(keys):
    return [key["kid"] for key in keys["keys"]]


@pytest.mark.parametrize(("revision", "closing_time"), [(1, CLOSE), (2, "2024-04-16T00:00")])
def test_it_holds_the_published_bytes_and_the_hash_of_the_record_that_gave_them(feed, revision, closing_time):
    payload = payload_of(token(feed, f"?revision={revision}"), keys_of(feed))
    with closing(sqlite3.connect(feed.folder / "journal.sqlite")) as db:
        records = [bytes(cramjam.zstd.decompress(each)) for (each,) in db.execute("SELECT record FROM journal")]
        finals = [body for (body,) in db.execute("SELECT body FROM output WHERE topic = 'final'")]
    (published,) = [body for body in finals if b'"ice-wcs-1a/2024-05/%d"' % revision in body]
    (record,) = [each for each in records if closing_time.encode() in each]
    assert b'"value":' + published in payload
    origin = {"partition": 0, "record": json.loads(record)["number"], "hash": sha256(record).hexdigest()}
    assert json.loads(payload)["journal"] == origin


def test_only_an_official_value_is_signed_and_the_latest_by_default(feed):
    assert verified(token(feed), keys_of(feed))["value"]["revision"] == 2
    assert b"not-official" in feed.fetch("bank", "/v1/values/ngx-abnit-2a/2024-04/signed")[1]
    assert feed.fetch("bank", f"{PATH}/signed?revision=3")[0] == 404
    (key,) = keys_of(feed)["keys"]
    assert key["kid"] == JWK(**key).thumbprint() and "d" not in key


def encoded(data):
    return urlsafe_b64encode(data).rstrip(b"=").decode()


def test_the_client_takes_only_what_a_pinned_key_signed(feed, tmp_path):
    (pinned := tmp_path / "jwks.json").write_text(json.dumps(keys := keys_of(feed)))
    found = feed.client("bank").signed("ice-wcs-1a", "2024-05", 1, keys=pinned)
    assert (str(found.value.value), found.jws) == ("-13.0000", token(feed, "?revision=1"))
    header, payload, signature = found.jws.split(".")
    (kid,), body, other = kids(keys), urlsafe_b64decode(payload + "=="), JWK.generate(kty="OKP", crv="Ed25519")

    def signed_by(key, **fields):
        made = JWS(body)
        made.add_signature(key, protected={"kid": kid} | fields)
        return made.serialize(compact=True)

    forgeries = [
        f"{header}.{encoded(body.replace(b'-13.0000', b'-12.0000'))}.{signature}",
        f"{encoded(json.dumps({'alg': 'none', 'kid': kid}).encode())}.{payload}.",
        signed_by(other, alg="EdDSA", jwk=other.export_public(as_dict=True)),
        signed_by(JWK(kty="oct", k=keys["keys"][0]["x"]), alg="HS256"),
        *("", "a.b.c", "é.é.é", b"\xff"),
    ]
    for forgery in forgeries:
        with pytest.raises(ServiceError) as refusal:
            Client.check_signature(forgery, pinned)
        assert refusal.value.error == "bad-signature"
    for trusted in (
        {"keys": [other.export_public(as_dict=True)]},
        {"keys": []},
        {},
        {"keys": [{"kid": kid}]},
        tmp_path,
    ):
        with pytest.raises(ServiceError):
            feed.client("bank").signed("ice-wcs-1a", "2024-05", keys=trusted)


def test_the_client_refuses_a_true_signature_of_another_value(feed, monkeypatch):
    client = feed.client("bank")
    monkeypatch.setattr("indexfeed.app.client.operations.path_of", lambda index, period: PATH)
    with pytest.raises(ServiceError, match="another value"):
        client.signed("ice-wcs-1b", "2024-05")


def test_rotation_backup_and_restore(tmp_path):
    data = tmp_path / "data"
    with Keyed(data) as feed:
        publish(feed)
        first, secrets = token(feed), [json.loads((data / "signing-keys.json").read_text())["keys"][0]["d"]]
        announced = command("signing", "rotate", "--from", "7d", "--data", data).stdout.strip()
        assert kids(keys_of(feed))[1] == announced and token(feed) == first
        second_kid = command("signing", "rotate", "--data", data).stdout.strip()
        second = feed.client("bank").signed("ice-wcs-1a", "2024-05")
        assert second.kid == second_kid and verified(first, keys_of(feed)) == verified(second.jws, keys_of(feed))
        assert command("backup", tmp_path / "backup", "--data", data).exit_code == 0
    held = [key["d"] for key in json.loads((data / "signing-keys.json").read_text())["keys"]]
    assert held[0] == "" and (data / "signing-keys.json").stat().st_mode & 0o777 == 0o600
    files = [file for file in tmp_path.rglob("*") if file.is_file() and file.name != "signing-keys.json"]
    stored = b"".join(
        gzip.decompress(each.read_bytes()) if each.suffix == ".gz" else each.read_bytes() for each in files
    )
    assert second_kid.encode() in stored and not [d for d in (*secrets, *held[1:]) if d.encode() in stored]

    assert command("restore", tmp_path / "backup", "--data", tmp_path / "anew").exit_code == 0
    with Keyed(tmp_path / "anew") as feed:
        third, keys = feed.client("bank").signed("ice-wcs-1a", "2024-05"), keys_of(feed)
        assert len(set(kids(keys))) == 4 and verified(first, keys) == verified(second.jws, keys) == verified(
            third.jws, keys
        )
        assert "--other-node" in command("signing", "revoke", second_kid, "--data", feed.folder).stderr
        command("signing", "revoke", second_kid, "--other-node", "--data", feed.folder)
        command("signing", "revoke", third.kid, "--data", feed.folder)
        fourth = feed.client("bank").signed("ice-wcs-1a", "2024-05")
        assert kids(keys_of(feed)) == [*kids(keys)[:2], fourth.kid]

        (feed.folder / "signing-keys.json").write_text('{"format": 1, "keys": [{"x": "", "d": "s3cret"}]}')
        status, body = feed.fetch("firm", f"{PATH}/signed")
        assert status == 503 and b"damaged" in body and b"s3cret" not in body
        assert verified(first, keys_of(feed)) and feed.fetch("bank", PATH)[0] == 200


def test_a_value_of_an_index_that_was_withdrawn_is_signed(tmp_path):
    with Keyed(tmp_path) as feed:
        without_gold = {"type": "catalogue", "time": CLOSE, "catalogue": to_builtins(catalogue(""))}
        for events in (
            [tick("7", "1", "2024-04-15T16:00:00Z"), clock(CLOSE)],
            [without_gold],
            [trade(), nos(), clock("2024-04-15T22:00Z")],
        ):
            assert not feed.client("ann").submit(events).rejected
        assert "gold-minute" not in [index["id"] for index in feed.client("ann").indices()]
        assert feed.client("bank").signed("gold-minute", "2024-04-15T16:00:00Z").journal.record == 2


def test_a_file_of_keys_that_is_named_must_exist(tmp_path):
    done = command("serve", "--data", tmp_path, "--port", 0, "--signing-keys", tmp_path / "none")
    assert done.exit_code == 2 and "cannot read the signing keys" in done.stderr
    assert "no data folder" in command("signing", "rotate", "--data", tmp_path / "mistyped").stderr
