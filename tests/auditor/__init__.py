"""A second calculator of official values, by which the tests judge the engine.

It is written from the methodology guides and docs/, and shares only the catalogue's TOML files with the engine. It
keeps no running sums: for each moment at which a value could be published, it works the value out afresh, in
fractions, from what had been received by then.

Its limits:

- It takes a notice to have been known all along. A history must announce a date before the periods that it moves
  begin to trade. The exceptions, for which a value waits, are a late NOS date and a late weekend product that
  leaves its period's last trade date as it was.
- It does not check events. Give it only those that the service accepts, or rejects as `conflicting-trade` or as
  outside a series' range.
- It knows the built-in catalogue and a user's own indices, and no change of catalogue. Where the built-in
  indices all leave a setting at its default, it knows only that default.
- A user's own index may read series, and own indices that are defined before it, but no built-in index.
- It knows only today's version of each family's rules, and nothing of approvals.
- News received on the very minute joins a correction only if an event of the minute before had changed the figure.
- A determination of an ICIS benchmark is taken to find its period pending, even on a day that nothing touched.
- It raises `CycleError` if one day's spreads between ICIS grades make a ring, by themselves or with `related`.
- It judges a revision's id, value, volume and count, and nothing that is indicative or pending. So it does not judge
  evidence codes, `absent_days`, `partial`, what a value waits for, or what is flagged as far from the market.
"""

from . import brent, crude, gas, icis, published, rro
from .history import History
from .lifecycle import Official, Record
from .own import publish as publish_own

__all__ = ["Official", "official_values"]


def official_values(events, until, own=()):
    """Every official revision published by `until`, by its id. `events` are in order of receipt."""
    history, record = History.read(events, until), Record(until)
    # Each reads only what those before it have published.
    for periods in (crude.periods, gas.periods, published.periods, rro.periods, brent.markers, icis.periods):
        for period in periods(history, record):
            record.publish(period)
    for period in brent.expiries(history, record):
        record.publish(period)
    publish_own(own, history, record)
    return record.by_id()
