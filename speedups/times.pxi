# For schemas/times.py.

from cpython cimport datetime as dt

from datetime import UTC, datetime, timezone

dt.import_datetime()

cdef object EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
cdef int64_t SECOND = 1000000


@cython.cdivision(True)
cdef inline int64_t days_since_1970(int64_t year, int64_t month, int64_t day) noexcept:
    """Years are counted from March, so that a leap day comes last."""
    if month < 3:
        year, month = year - 1, month + 12
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * (month - 3) + 2) // 5 + day - 719469


cdef int64_t microseconds_in(span) except? -1:
    cdef dt.timedelta delta = span
    return (<int64_t>dt.timedelta_days(delta) * 86400 + dt.timedelta_seconds(delta)) * SECOND + (
        dt.timedelta_microseconds(delta)
    )


cdef enum:
    ZONES_KEPT = 61

# Some fixed zones, each at a place that its address gives, and their offsets.
cdef list zones = [None] * <int>ZONES_KEPT
cdef int64_t offsets[ZONES_KEPT]
cdef object FIXED_ZONE = timezone


cpdef int64_t instant(time) except? -1:
    if not dt.PyDateTime_CheckExact(time) or type(zone := dt.datetime_tzinfo(time)) is not FIXED_ZONE:
        return microseconds_in(time - EPOCH)
    cdef size_t place = <size_t><PyObject *>zone % <size_t>ZONES_KEPT
    if zones[place] is not zone:
        offsets[place], zones[place] = microseconds_in(zone.utcoffset(None)), zone
    cdef int64_t seconds = 3600 * dt.datetime_hour(time) + 60 * dt.datetime_minute(time) + dt.datetime_second(time)
    seconds += 86400 * days_since_1970(dt.datetime_year(time), dt.datetime_month(time), dt.datetime_day(time))
    return seconds * SECOND + dt.datetime_microsecond(time) - offsets[place]


def instants(times):
    return [instant(time) for time in times]
