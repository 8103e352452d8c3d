"""Keys: every route for every role, and what each may write and see."""

import json
from types import SimpleNamespace

import pytest
from market import CLOSE, assessment, clock, lines, nos, settlement, trade
from running import INDEXFEED, Service, command, eventually, indexfeed

from indexfeed import Client, ServiceError
from indexfeed.app.api.routes.schemas import every_route

NAMES = {
    "contributor": "calrock",
    "assessor": "icis",
    "subscriber": "bank",
    "operator": "ann",
    "auditor": "firm",
    "monitor": "prometheus",
}
PUBLIC, EVERY = "anyone", "contributor assessor subscriber operator auditor monitor"
READ, OVERSEE = EVERY.removesuffix(" monitor"), "operator auditor"
VALUE = "/v1/values/{index}/{period}"
WHO_MAY = {
    **dict.fromkeys(("/", "/{file}", "/healthz", "/readyz", "/v1/schemas/{name}"), PUBLIC),
    **dict.fromkeys(
        ("/v1/indices", "/v1/indices/{index}/methodology", "/v1/values", "/v1/calendar", "/v1/changes", "/v1/stream"),
        READ,
    ),
    **dict.fromkeys((VALUE, f"{VALUE}/table", f"{VALUE}/explain", f"{VALUE}/chart"), READ),
    **dict.fromkeys(("/v1/receipts/{id}", "/v1/receipts/{id}/rows"), f"contributor assessor {OVERSEE}"),
    **dict.fromkeys(("/v1/journal", "/v1/journal/{partition}", "/v1/outputs"), OVERSEE),
    **dict.fromkeys(("/v1/receipts", "/v1/trade"), f"contributor assessor {OVERSEE}"),
    "/.well-known/jwks.json": PUBLIC,
    f"{VALUE}/signed": READ,
    "/v1/status": EVERY,
    "/v1/events": "contributor assessor operator",
    **dict.fromkeys(("/v1/reading-options", "/v1/profile", "/v1/profile/options"), "contributor assessor operator"),
    **dict.fromkeys(("/v1/flagged", "/v1/work", "/v1/acts"), OVERSEE),
    "/v1/dry-run": "operator",
    **dict.fromkeys(("/v1/catalogue", "/v1/catalogue/changes", "/v1/catalogue/changes/{id}"), OVERSEE),
    **dict.fromkeys(("/v1/unknown-names", f"{VALUE}/approval"), OVERSEE),
    "/metrics": f"{OVERSEE} monitor",
}


def add_key(data, name, role, *more):
    done = command("keys", "add", name, "--role", role, "--data", data, *more)
    assert done.exit_code == 0, done.output
    return done.stdout.strip()


@pytest.fixture(scope="module")
def feed(tmp_path_factory):
    data = tmp_path_factory.mktemp("access") / "data"
    entitled = {"subscriber": ("--index", "ice-wcs-1a", "--index", "wap*", "--index", "*-abnit-2a")}
    keys = {role: add_key(data, name, role, *entitled.get(role, ())) for role, name in NAMES.items()}
    service = Service(data.parent / "log", [*INDEXFEED, "serve", "--data", data, "--clock", "replay"]).start()
    try:
        clients = {role: Client(service.url, key) for role, key in keys.items()}
        own = clients["contributor"].submit(
            [trade("-13", id="OWN", contributor=None, buyer="Own Buyer"), trade(product="AWB")]
        )
        gas = trade("2", contributor="ngx", product="gas", location="AB-NIT", delivery="2024-04-02")
        rival = trade("-15", contributor="one-exchange", id="RIVAL", buyer="Secret Buyer")
        clients["operator"].submit([nos(), rival, gas, clock(CLOSE)])
        yield SimpleNamespace(service=service, data=data, keys=keys, receipt=own.id, **clients)
    finally:
        service.stop()
    assert not [key for key in keys.values() if key in service.log.read_text() + (data / "keys.json").read_text()]


def answer(feed, role, path, body=None):
    """The status, and the body or, of a stream, its beginning."""
    headers = {"Authorization": f"Bearer {feed.keys.get(role, role)}"} if role else {}
    try:
        with feed.service.open(path, body, **headers) as response:
            stream = "/stream" in path
            return response.status, b"".join(iter(response.readline, b"retry: 1000\n")) if stream else response.read()
    except OSError as error:
        return error.code, error.read()


def filled(feed, path):
    index, period = ("ngx-abnit-2a", "2024-04") if path.endswith("table") else ("ice-wcs-1a", "2024-05")
    path += "?topic=final" * (path == "/v1/outputs")
    path += "?contributor=calrock&product=WCS&id=OWN" * (path == "/v1/trade")
    return path.format(index=index, period=period, id=feed.receipt, file="board.js", name="openapi", partition=0)


@pytest.mark.parametrize("role", [*NAMES, "ixf_wrong", None])
def test_every_route_for_every_role(feed, role):
    assert sorted(route.path for route in every_route()) == sorted(WHO_MAY)
    for route in every_route():
        allowed = WHO_MAY[route.path].split()
        expected = 200 if PUBLIC in allowed or role in allowed else 403 if role in NAMES else 401
        if route.path.startswith(("/v1/receipts/", "/v1/trade")) and role == "assessor":
            expected = 404  # it is another sender's
        if expected == 200 and route.path in ("/v1/catalogue/changes/{id}", f"{VALUE}/approval"):
            expected = 404  # nothing is waiting
        body = b"" if route.method == "POST" else None
        assert answer(feed, role, filled(feed, route.path), body)[0] == expected, route.path


def everything_seen_by(feed, role):
    paths = [filled(feed, path) for path, allowed in WHO_MAY.items() if allowed == READ]
    paths += ["/v1/stream?snapshot=true", "/v1/values?format=csv", filled(feed, f"{VALUE}/explain?format=csv")]
    with feed.service.open("/v1/stream?after=0", Authorization=f"Bearer {feed.keys[role]}") as stream:
        resumed = b"".join(stream.readline() for _ in range(6))
    return b"".join([resumed, *(answer(feed, role, path)[1] for path in paths)]).decode().lower()


def test_a_subscriber_sees_no_other_index_no_indicator_and_no_name(feed):
    secrets = ("ice-wcs-1b", "wap-", "calrock", "one-exchange", "secret buyer", "own buyer", "rival")
    for role, expected in (("auditor", secrets), ("subscriber", ())):
        assert tuple(filter(everything_seen_by(feed, role).__contains__, secrets)) == expected
    indicator = next(value for value in feed.contributor.values() if value.indicator)
    for index in ("ice-wcs-1b", indicator.index):
        for path in (f"/v1/values/{index}/2024-05", f"/v1/values/{index}/2024-05/explain", f"/v1/stream?index={index}"):
            assert answer(feed, "subscriber", path)[0] == 404
    assert feed.subscriber.explain("ice-wcs-1a", "2024-05").counted_total == 2


def test_a_contributor_sees_only_its_own_trades(feed):
    seen = everything_seen_by(feed, "contributor")
    assert "own buyer" in seen and [word for word in ("one-exchange", "secret buyer", "rival") if word in seen] == []


def test_a_key_writes_only_as_itself(feed):
    def reasons(client, *events):
        return [row.reason for row in client.rows(client.submit(events).id) if row.outcome == "rejected"]

    judgement = assessment("brent-efp", "2024-08", CLOSE, "0.1")
    others = [trade(contributor="one-exchange"), nos(), clock("2030-01-01T00:00:00Z"), judgement]
    assert reasons(feed.contributor, *others, settlement("ice-sw-1a", "1")) == ["not-permitted"] * 5
    assert reasons(feed.contributor, judgement | {"contributor": "calrock"}) == ["not-permitted"]
    assert reasons(feed.contributor, trade(contributor="Cal Rock", location="Sarnia")) == []
    assert reasons(feed.assessor, *others, settlement("ice-sw-1a", "1")) == ["not-permitted"] * 3
    twice = lines([trade(contributor="calrock")]).replace(b"}", b',"contributor":"one-exchange"}')
    assert json.loads(answer(feed, "contributor", "/v1/events", twice)[1])["rejected"] == 1
    assert [act.event.operator for act in feed.auditor.explain("ice-wcs-1a", "2024-05").acts] == ["ann"]


def test_a_key_is_paced_and_once_revoked_loses_its_stream(feed):
    key = add_key(feed.data, "hasty", "contributor", "--requests-a-second", 1)
    eventually(lambda: answer(feed, key, "/v1/status")[0] == 200)
    with feed.service.open("/v1/stream", Authorization=f"Bearer {key}") as stream:
        assert 429 in [answer(feed, key, "/v1/status")[0] for _ in range(100)]
        assert answer(feed, "contributor", "/v1/status")[0] == 200
        assert command("keys", "revoke", "hasty", "--data", feed.data).exit_code == 0
        stream.read()
    assert answer(feed, key, "/v1/status")[0] == 401
    assert key not in (listed := command("keys", "list", "--data", feed.data).stdout) and "hasty" in listed


def test_the_first_key_shuts_the_door_and_a_lost_file_does_not_open_it(embedded, tmp_path):
    client = Client(embedded.url, add_key(tmp_path / "data", "ann", "operator"))
    eventually(lambda: embedded.request("/v1/values")[0] == 401)
    assert list(client.values()) == []
    (tmp_path / "data/keys.json").unlink()
    eventually(lambda: "no key is accepted" in embedded.log.read_text() or not embedded.request("/v1/values"))
    assert embedded.request("/v1/values")[0] == 401
    with pytest.raises(ServiceError, match="not known"):
        client.indices()


def test_without_keys_it_will_not_listen_beyond_loopback(tmp_path):
    for arguments, message in ((("--host", "0.0.0.0"), "needs keys"), (("--keys", tmp_path / "none"), "--keys")):
        done = indexfeed("serve", "--data", tmp_path, "--port", 0, *arguments)
        assert done.returncode == 2 and message in done.stderr
