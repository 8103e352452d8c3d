"""A second calculator of official values, by which the tests judge the engine.

It is written from the methodology guides and docs/, and shares only the catalogue's TOML files with the engine. It
keeps no running sums: for each moment at which a value could be published, it works the value out afresh, in
fractions, from what had been received by then.

Its limits:

- It takes a notice to have been known all along. A history must announce a date before the periods that it moves
  begin to trade. The exception is a late NOS date, for which a value waits.
- It does not check events. Give it only those that the service accepts, or rejects as `conflicting-trade`.
- It knows the built-in catalogue and extra `interval-vwap` indices, and no change of catalogue.
- News received on the very minute joins a correction only if an event of the minute before had changed the figure.
- A determination of an ICIS benchmark is taken to find its period pending, even on a day that nothing touched.
- After a period's deadline it heeds no exclusion, even of a contributor whose assessment is still awaited.
- It judges a revision's id, value, volume and count, and nothing that is indicative or pending.
"""

from . import brent, crude, gas, icis, interval, published, rro
from .history import History
from .lifecycle import Official, Record

__all__ = ["Official", "official_values"]


def official_values(events, until, own=()):
    """Every official revision published by `until`, by its id. `events` are in order of receipt."""
    history, record = History.read(events, until), Record(until)
    # Each reads only what those before it have published.
    for periods in (crude.periods, gas.periods, published.periods, rro.periods, brent.markers, icis.periods):
        for period in periods(history, record):
            record.publish(period)
    for period in (*brent.expiries(history, record), *interval.periods(history, own)):
        record.publish(period)
    return record.by_id()
