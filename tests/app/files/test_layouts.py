"""Deal reports, quotes, series and market data, and the options that say how to read them."""

import json
from decimal import Decimal

import pytest
from gas_tables import gas, rate
from market import lines
from reading import column, notes_on, read, refusal, rows
from running import ROOT, command

from indexfeed import Rejected, calculate
from indexfeed.app.files.options import InvalidOption, ReadOptions
from indexfeed.app.files.profile import read_profile, write_profile
from indexfeed.schemas.events import Quote, Trade

CASES = ROOT / "tests/cases/files"
AT = "2006-05-02 10:00,power-flat"


@pytest.mark.parametrize(
    "header",
    [
        "Time,Product,Bid Price,Bid Qty,Offer Price,Offer Qty",
        "timestamp,symbol,best_bid,bid_size,best_ask,ask_size",
        "ts_event,symbol,bid_px_00,bid_sz_00,ask_px_00,ask_sz_00",
        "Time,Product,Bid ($/MWh),Bid Size (MW),Ask ($/MWh),Ask Size (MW)",
        "Time,Product,Bid,,Ask,\n,,Price,Size,Price,Size",
        ",,Bid,,Ask,\nTime,Product,Price,Size,Price,Size",
        "Quote,,Bid,Bid,Ask,Ask\nTime,Product,Price,Qty,Price,Qty",
    ],
)
def test_bids_and_offers_are_quotes(header):
    both, lone = read(f"{header}\n{AT},60,5,61,10\n{AT},60,5,,")
    assert (type(both), both.bid, both.bid_volume, both.offer, both.offer_volume) == (Quote, 60, 5, 61, 10)
    assert (type(lone), lone.offer) == (Quote, None)


def test_a_row_with_a_price_is_a_trade_and_its_bid_is_said_to_be_unused():
    content = f"time,product,bid,ask,price,volume\n{AT},60,61,,\n{AT},60,61,60.5,25"
    assert [type(event) for event in read(content)] == [Quote, Trade]
    assert "bid and offer beside a trade's price" in notes_on(content)


def test_a_header_may_be_broken_over_two_rows():
    (event,) = read("Trade,Trade,Product,Deal,Trade\nDate,Time,,Price,Qty\n2024-04-02,9:15,CL,85,2")
    assert (event.time.hour, event.product, event.price, event.volume) == (15, "CL", 85, 2)


BY_NUMBER = {"product": "CL", "columns": {"1": "time", "2": "price", "3": "volume"}}


@pytest.mark.parametrize(
    "content",
    [
        "1712068205,85.5,2\n1712068206,85.5,2",
        "1712068205;85,5;2\n1712068206;85,5;2",
        "2024-04-02 08:30:05\t85.5\t2\tx\n2024-04-02 08:30:06\t85.5\t2\tx",
        "Export\nZeit,Preis,Menge\n1712068205,85.5,2\n1712068206,85.5,2",
        "time,volume,price\n1712068205,85.5,2\n1712068206,85.5,2",
    ],
)
def test_columns_are_named_by_number(content):
    assert [(e.time.second, str(e.price), e.volume) for e in read(content, **BY_NUMBER)] == [
        (5, "85.5", 2),
        (6, "85.5", 2),
    ]


def test_a_number_beyond_the_table_or_a_missing_header_is_refused():
    assert "column 9" in refusal("time,price,volume\n", product="CL", columns={"9": "id"})
    assert "--column NUMBER=FIELD" in refusal("1712068205,85.5,2")


def test_a_deal_report_counts_lots_only_where_an_index_takes_them():
    report = (CASES / "deal-report.csv").read_text()
    assert [(e.id[-1], e.location, e.delivery, e.volume) for e in read(report)][1] == ("2", "WTI", "2024-05", 2)
    assert "the volume is in lot" in refusal(physical := report.replace(",CL,", ",WCS,"))
    assert column("volume", physical, columns={"Qty Per Period": "volume"}) == ["1000", "2000", "1000"]
    assert "two columns give 'location'" in refusal(report.replace("ICE,,,", "ICE,,Cushing,"))
    assert column("delivery", report.replace("May24,May24,May24", "Q3 24,Jul24,Sep24"))[0] == "2024-07-01/2024-09-30"


def test_where_takes_any_value_of_a_column_and_all_columns_together():
    book, aside = (CASES / "order-book.csv").read_text(), {"action": "", "flags": ""}
    assert column("volume", book, where=[("action", "T")]) == ["2"]
    assert column("volume", book, where=[("ACTION", "t"), ("4", "A")], columns=aside) == ["50", "2"]
    assert column("volume", book, where=[("action", "T"), ("side", "B")]) == []
    assert notes_on(book, where=[("action", "T")]) == "2 rows were passed over by --where"
    assert "did you mean 'action'" in refusal(book, where=[("acton", "T")])
    objects = json.dumps([{"ts": 1712068205, "symbol": "CL", "price": 85, "size": n, "side": n % 2} for n in (1, 2)])
    assert column("volume", objects, where=[("side", "0")]) == ["2"]


def test_prices_are_scaled_exactly():
    scaled = (CASES / "scaled-prices.csv").read_text()
    assert "--price-scale 1e-9" in refusal(scaled)
    assert column("price", scaled, price_scale=Decimal("1e-9")) == ["85", "85.1", "85.4"]
    absent = scaled.replace("85100000000", str(2**63 - 1))
    assert column("price", absent, price_scale=Decimal("1e-9")) == ["85", "missing-field", "85.4"]
    cents = "time,product,Bid (cents/MWh),ask,bid size\n2006-05-02 10:00,power-flat,6010,9223372036854775807,5"
    (quote,) = read(cents, price_scale=Decimal("0.01"))
    assert (quote.bid, quote.offer, quote.bid_volume) == (Decimal("60.1"), None, 5)
    in_json = json.dumps({"time": "2024-04-02T14:30:05Z", "product": "CL", "price": 8510, "volume": 1})
    assert column("price", in_json, price_scale=Decimal("0.01")) == ["85.1"]


def figures(content, **options):
    return [(event.series, str(event.date or event.delivery), str(event.value)) for event in read(content, **options)]


@pytest.mark.parametrize(
    "content",
    [
        "observation_date,DCOILWTICO\n2024-03-29,.\n2024-04-15,85.41",
        "Cushing Spot Price\nSource: an agency\nDay,Cushing OK WTI Spot Price FOB Dollars per Barrel\n04/15/2024,85.41",
        "Date,Open,High,Low,Close,Adj Close,Volume\n2024-04-15,85.93,86.11,84.05,85.41,85.41,343894",
        '"Date","Price","Open","Vol.","Change %"\n"Apr 15, 2024","85.41","85.93","343.89K","-0.29%"',
        "Trade Date;Last;Settle\n15.04.2024;85,6;85,41",
        "Datum,Kurs\n2024-04-15,85.41\n2024-04-16,NA",
        "2024-04-15,85.41",
        '[{"date": "2024-04-15", "price": "85.41"}]',
    ],
)
def test_a_series_is_read_as_it_is_downloaded(content):
    assert figures(content, series="settlement.wti") == [("settlement.wti", "2024-04-15", "85.41")]


def test_a_series_says_what_it_cannot_know():
    wide = "date,CL01,CL02\n2024-04-15,85.41,84.86\n2024-04-16,,84.83"
    assert "--column HEADING=value" in refusal(wide, series="s") and "--series" in refusal("Date,Price\n2024-04-15,1")
    assert figures(wide, series="s", columns={"CL01": "value"}) == [("s", "2024-04-15", "85.41")]
    assert notes_on(wide, series="s", columns={"CL01": "value"}) == "1 row was passed over for having no figure"
    assert figures("Month,Price\nMay-24,2.5", series="s") == figures("Date,Price\n2024-05,2.5", series="s")
    assert figures("Month,Price\nMay-24,2.5", series="s") == [("s", "2024-05", "2.5")]
    assert "--where" in refusal("date,name,price\n2024-04-15,WTI,85\n2024-04-15,Brent,90", series="s")
    assert "CAD" in refusal("Date,Price (CAD/bbl)\n2024-04-15,117", series="settlement.wti")
    assert type(read((CASES / "gas-trades.csv").read_text(), series="s")[0]) is Trade


def test_a_central_banks_codes_name_their_series():
    preamble = (CASES / "central-bank-rates.csv").read_text().partition('"date"')[0]
    table = preamble + '"date","FXAUDCAD","FXUSDCAD"\n"2024-04-01","0.88","1.3574"\n"2024-04-02","0.88",""\n'
    assert figures(table.encode("utf-8-sig")) == [("fx.cad-per-usd", "2024-04-01", "1.3574")]
    assert figures(table, series="fx.usd-per-cad") == figures(table)
    assert rows(table).ignored_columns == ["FXAUDCAD"]


def us_price(*events):
    return next(str(value.value) for value in calculate(events) if value.index == "ngx-abnit-5a-us")


def test_the_reciprocal_series_is_exact_and_serves_as_the_other_does():
    day, turned = "2024-04-02", {"series": "fx.cad-per-usd"}
    # 200 x 1.055056 / 1.3574 = 155.45248, where a rate rounded to 0.7367 would give 155.4520.
    assert us_price(gas(day, day, "200"), rate(day, "1.3574", **turned)) == "155.4525"
    # 12.1875 x 1.055056 / 1.3 is exactly 9.89115, though 1 / 1.3 never ends. Half-way goes away from zero.
    assert us_price(gas(day, day, "12.1875"), rate(day, "1.3", **turned)) == "9.8912"
    assert us_price(gas(day, day, "-12.1875"), rate(day, "1.3", **turned)) == "-9.8912"
    trade, first, second = gas(day, day, "2"), rate(day, "0.5"), rate(day, "1.25", **turned)
    assert us_price(trade, first, second) == "1.6881"
    exclusion = {"type": "exclude", "time": second["time"], "date": day} | turned
    assert us_price(trade, first, second, exclusion) == "1.0551"
    for wrong in ("0.74", "0"):
        with pytest.raises(Rejected, match="out-of-range"):
            calculate([rate(day, wrong, **turned)])


def test_a_profile_holds_every_option():
    options = ReadOptions(
        *("CL", 'a "b"', "UTC", "cp1251", {"Px = (x)": "price", "3": "", "Qté": "volume"}, "comma", "dmy", "first"),
        *("Deals", (("action", "T"), ("action", "F=1")), Decimal("1e-9"), "s"),
    )
    query = [
        (name, text) for name, each in options.to_query().items() for text in ([each] if each == str(each) else each)
    ]
    assert read_profile(write_profile(options)) == options == ReadOptions.from_query(query)
    assert ReadOptions.from_query([("profile", write_profile(options)), ("product", "HO")]) == options._replace(
        product="HO"
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("prodct = 'CL'", "did you mean 'product'"),
        ("product = 1", "'product'"),
        ("format = 2", "'format'"),
        ("price_scale = 0", "above zero"),
        ("timezone = 'Mars'", "no time zone"),
        ("[columns]\na = 'prize'", "prize"),
        ("product", "not TOML"),
    ],
)
def test_a_profiles_mistake_is_named(text, said):
    with pytest.raises(InvalidOption, match=said):
        read_profile(text)


def test_tomorrows_file_needs_only_the_profile(tmp_path):
    calc, saved = ("calc", CASES / "no-header.csv", "--catalogue", CASES / "cl.toml"), tmp_path / "p.toml"
    named = [f"--column={mapping}" for mapping in ("1=time", "2=price", "3=volume")]
    first = command(*calc, *named, "--product", "CL", "--save-profile", saved)
    assert "85.1500" in first.stdout and command(*calc, "--profile", saved).stdout == first.stdout
    assert "clk4" in command(*calc, "--profile", saved, "--product", "CLK4").stdout
    assert command(*calc, "--profile", tmp_path / "absent").exit_code == 2


def test_the_service_reads_files_alike_and_checks_units_against_its_own_catalogue(launch, tmp_path):
    service = launch("serve", "--data", tmp_path / "data", "--clock", "replay", "--catalogue", CASES / "cl.toml")
    client, saved = service.client, tmp_path / "p.toml"
    options = {"where": ["action=T"], "price_scale": "1e-9", "contributor": "cme"}
    assert client.submit_file(CASES / "scaled-prices.csv", save_profile=saved, **options).accepted == 3
    assert client.submit_file(CASES / "scaled-prices.csv", profile=saved).accepted == 3
    assert str(client.value("clk4", "2024-04-02T14:30:00Z").value) == "85.1500"
    for name in ("ticks.parquet", "ticks.zip", "drop-copy.fix", "deal-report.xls"):
        assert client.submit_file(CASES / name, contributor="cme").accepted == 3
    status, body, _ = service.request("/v1/events", b"time,product,Price (EUR),volume\n2024-04-02 9:00,CL,1,1")
    assert status == 400 and b"taken in USD/bbl" in body
    assert service.request("/v1/events?price_scale=x", b"")[0] == 400
    day = "2024-04-02"
    sent = [
        gas(day, day, "2"),
        rate(day, "1.25", series="fx.cad-per-usd"),
        {"type": "clock", "time": "2024-05-03T00:00Z"},
    ]
    assert service.request("/v1/events", lines(sent))[0] == 200
    service.await_value("ngx-abnit-5a-us", "2024-04", status="final", value="1.6881")
    assert Decimal("0.8") in [
        getattr(e.event, "value", 0) for e in client.explain("ngx-abnit-5a-us", "2024-04").counted
    ]
