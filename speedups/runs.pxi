# For processors/trades/runs.py. Whatever is not the usual case is left to the Python objects' own methods.

from collections import deque

cdef Attribute MARKET = Attribute("market"), SPANS = Attribute("spans"), SENDER = Attribute("contributor")
cdef Attribute HISTORIES = Attribute("histories"), BAND = Attribute("band"), SUBJECT = Attribute("subject")
cdef Attribute LAST = Attribute("last"), START = Attribute("start"), END = Attribute("end"), DAY = Attribute("day")
cdef Attribute RECEIVED_FROM = Attribute("received_from"), RECEIVED_UNTIL = Attribute("received_until")
cdef Attribute OUTCOME = Attribute("outcome"), SCREENERS = Attribute("screeners"), DEALS = Attribute("deals")
cdef Attribute IS_REVIEWED = Attribute("is_reviewed"), LATEST = Attribute("latest")
cdef Attribute EVENTS = Attribute("events"), LEDGER = Attribute("ledger"), UNKEPT = Attribute("unkept")
cdef Attribute OPEN_BLOCKS = Attribute("_open"), INDEX = Attribute("_index")
cdef Attribute TRADES = Attribute("trades"), FIRST = Attribute("first")
cdef Attribute UNSAVED = Attribute("unsaved"), LOW = Attribute("low"), HIGH = Attribute("high")
cdef Attribute RECENT = Attribute("recent")
cdef object APPEND_TO_DEQUE = deque.append


def join(runs, arrivals, now, due, list outcomes):
    cdef int64_t now_at = as_instant(now), due_at = as_instant(due), time_at, received_at
    find = runs.get
    cdef Py_ssize_t in_a_block = runs.IN_A_BLOCK
    cdef frozenset new = runs.NEW
    cdef bint is_quote
    for event, at, received in arrivals:
        time_at, received_at = as_instant(at), as_instant(received)
        if received_at < now_at:
            received, received_at = now, now_at
        if type(event) not in new or received_at > due_at:
            return event, received
        route = find((
            type(event), CONTRIBUTOR.of(event), PRODUCT.of(event), LOCATION.of(event), PIPELINE.of(event),
            BASIS.of(event), FLAGS.of(event), DELIVERY.of(event), SENT_BY.of(event),
        ))
        if route is None and (route := runs._new_route(event)) is None:
            return event, received
        run = LAST.of(SPANS.of(route))
        if not as_instant(START.of(run)) <= time_at < as_instant(END.of(run)):
            if (run := SPANS.of(route).find(at)) is None:
                return event, received
        subject, histories, market = SUBJECT.of(route), HISTORIES.of(route), MARKET.of(route)
        is_quote = is_filled(subject)
        trade = f"{subject}{at}" if is_quote else ID.of(event)
        if not as_instant(RECEIVED_FROM.of(run)) <= received_at <= as_instant(RECEIVED_UNTIL.of(run)):
            return event, received
        if trade in histories or (is_quote and ID.of(event) in histories):
            return event, received
        day = DAY.of(run)
        if day is None:
            if is_filled(trade) and LEDGER.of(market).has(SENDER.of(route), trade):
                return event, received
            EVENTS.set(market, EVENTS.of(market) + 1)
            UNKEPT.of(market)[PRODUCT.of(event), DELIVERY.of(event)] = event
            outcomes.append(OUTCOME.of(run))
            continue
        if not is_filled(trade):
            return event, received
        if not add_if_new(LEDGER.of(market), SENDER.of(route), trade, received, event, day, in_a_block):
            return event, received
        EVENTS.set(market, EVENTS.of(market) + 1)
        if not <list?>DEALS.of(run):
            market.filling.append(run)
        (<list?>DEALS.of(run)).append(event)
        if received_at > as_instant(LATEST.of(run)):
            LATEST.set(run, received)
        if is_quote:
            run.quote_keys.append(trade)
        outcome = run.outcome_of(event) if <list?>SCREENERS.of(run) else OUTCOME.of(run)
        outcomes.append(outcome)
        band = BAND.of(route)
        if IS_REVIEWED.of(run) and outcome is OUTCOME.of(run) and band is not None:
            if not as_instant(UNSAVED.of(band)):
                market.bands.append(band)
            if received_at > as_instant(UNSAVED.of(band)):
                UNSAVED.set(band, received)
            if (price := band.take_event(event) if is_quote else take_price(band, PRICE.of(event))) is not None:
                runs.flagged.append((event, price))
    return None


cdef inline bint add_if_new(ledger, contributor, trade, received, event, day, Py_ssize_t in_a_block) except -1:
    """As `Ledger.add_if_new`, which is left to open and close blocks."""
    block, index = (<dict?>OPEN_BLOCKS.of(ledger)).get(day), INDEX.of(ledger)
    if block is None or type(index) is not IdIndex or len(TRADES.of(block)) + 1 == in_a_block:
        return ledger.add_if_new(contributor, trade, received, event, day)
    cdef list trades = TRADES.of(block)
    if not (<IdIndex>index).add_if_new((contributor, trade), as_instant(FIRST.of(block)) + len(trades)):
        return False
    trades.append((contributor, trade, received, event))
    return True


cdef inline object take_price(band, price):
    """As `PriceBand.take`, which is left to judge a price outside the band."""
    if not LOW.of(band) <= price <= HIGH.of(band):
        return band.take(price)
    APPEND_TO_DEQUE(RECENT.of(band), price)
    return None
