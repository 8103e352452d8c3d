# For schemas/bulk_parsing.py and schemas/rewriting.py.

from libc.string cimport memcpy

# As `rewriting.Treatment`.
cdef enum:
    KEEP, AS_FIGURE, AS_TEXT, SET_ASIDE

cdef enum:
    LONGEST_REWRITTEN = 8192


def rewritten(list raws, plans):
    cdef Member members[MOST_MEMBERS]
    # Nothing that is written is longer than its record, with two quotes for each member.
    cdef unsigned char first[LONGEST_REWRITTEN + 2 * MOST_MEMBERS]
    cdef unsigned char second[LONGEST_REWRITTEN + 2 * MOST_MEMBERS]
    cdef unsigned char *kept
    cdef unsigned char *aside
    cdef list events = [], others = []
    cdef bytes raw, plan
    cdef Member *member
    cdef Py_ssize_t step
    cdef int count
    cdef uint64_t used
    for raw in raws:
        count = find_members(raw, members) if raw is not None and len(raw) <= LONGEST_REWRITTEN else 0
        plan = plans[outline(members, count, first), count] if count else None
        kept, aside, used = first, second, 0
        for step in range(0, len(plan) if plan is not None else 0, 2):
            if plan[step] >= count or used >> <int>plan[step] & 1:
                raise ValueError("a plan must name each member at most once")
            used |= <uint64_t>1 << <int>plan[step]
            member = members + <int>plan[step]
            if member.value[0] == c'n' or (member.value[0] == c'"' and member.value[1] == c'"'):
                continue
            if plan[step + 1] == SET_ASIDE:
                aside = write_member(aside, member, False)
            else:
                kept = write_member(kept, member, needs_quotes(member, plan[step + 1]))
        events.append(as_object(first, kept))
        others.append(as_object(second, aside))
    return events, others


cdef inline bint needs_quotes(Member *member, int step) noexcept:
    if step == AS_FIGURE:
        return member.value[0] == c'-' or is_digit(member.value[0])
    return step == AS_TEXT and after_digits(member.value) == member.value_end


cdef bytes outline(Member *members, int count, unsigned char *start):
    cdef unsigned char *at = start
    cdef Member member
    cdef Text zero = b"0"
    cdef int n
    for n in range(count):
        member = members[n]
        if not is_spelled(member.name, member.name_end, b'"type"', 6):
            member.value, member.value_end = zero, zero + 1
        at = write_member(at, &member, False)
    return as_object(start, at)


cdef inline unsigned char *write_member(unsigned char *at, Member *member, bint quoted) noexcept:
    """With a comma before it."""
    at[0] = c','
    at = write(at + 1, member.name, member.name_end)
    at[0], at[1] = c':', c'"'
    at = write(at + 1 + quoted, member.value, member.value_end)
    at[0] = c'"'
    return at + quoted


cdef inline unsigned char *write(unsigned char *at, Text start, Text end) noexcept:
    memcpy(at, start, end - start)
    return at + (end - start)


cdef inline bytes as_object(unsigned char *start, unsigned char *end):
    if end == start:
        return b""
    start[0], end[0] = c'{', c'}'
    return start[: end + 1 - start]


def unusual_among(list events, deal_class):
    cdef list places = []
    cdef set terms = set()
    cdef Py_ssize_t place
    last_deal = last_delivery = last_flags = None
    for place, event in enumerate(events):
        if event is None:
            continue
        if type(event) is not last_deal:
            if not issubclass(type(event), deal_class):
                places.append(place)
                continue
            last_deal = type(event)
        if (
            RECEIVED.of(event) is not None or VERSION.of(event) is not None or is_filled(SENT_BY.of(event))
            or not (is_filled(ID.of(event)) and is_plain(PRICE.of(event), True) and is_plain(VOLUME.of(event), False))
        ):
            places.append(place)
        elif DELIVERY.of(event) is not last_delivery or FLAGS.of(event) is not last_flags:
            last_delivery, last_flags = DELIVERY.of(event), FLAGS.of(event)
            terms.add((last_delivery, last_flags))
    return places, terms


cdef extern from "Python.h":
    const char *PyUnicode_AsUTF8AndSize(object, Py_ssize_t *) except NULL


cdef inline bint is_plain(figure, bint is_price) except -1:
    cdef Py_ssize_t length
    spelling = str(figure)
    cdef Text start = <Text>PyUnicode_AsUTF8AndSize(spelling, &length)
    cdef Text digits = start + (is_price and start[0] == c'-')
    cdef Text at = after_digits(digits)
    if not 1 <= at - digits <= 17 or (digits[0] == c'0' and not is_price):
        return False
    if at[0] == c'.':
        digits, at = at + 1, after_digits(at + 1)
    return 1 <= at - digits <= 17 and at == start + length
