# Finds the members of a flat JSON object, without decoding them. It gives up on anything unusual, valid or not.
#
# Each function is given a place in a Python bytes object, and returns the place after what it has read, or NULL. The
# zero that ends those bytes is part of no token, so none reads past it.

from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.string cimport memcmp, strncmp

ctypedef const unsigned char *Text

cdef enum:
    MOST_MEMBERS = 64
    LONGEST_NUMBER = 40

# The name and the value, each with its quotes.
cdef struct Member:
    Text name
    Text name_end
    Text value
    Text value_end


cdef inline bint is_digit(unsigned char byte) noexcept:
    return c'0' <= byte <= c'9'


cdef inline Text after_digits(Text at) noexcept:
    while is_digit(at[0]):
        at += 1
    return at


cdef inline Text after_spaces(Text at) noexcept:
    while at[0] <= c' ' and at[0] in b" \n\r\t":
        at += 1
    return at


# The bytes that stand for themselves in a string.
cdef unsigned char ORDINARY[256]
ORDINARY[:] = [32 <= byte < 128 and byte not in b'"\\' for byte in range(256)]


cdef inline Text after_string(Text at) noexcept:
    if at[0] != c'"':
        return NULL
    at += 1
    while ORDINARY[at[0]]:
        at += 1
    return at + 1 if at[0] == c'"' else after_unusual_string(at)


cdef Text after_unusual_string(Text start) noexcept:
    cdef Text at = start
    cdef int n
    while at[0] != c'"':
        if at[0] < 32:
            return NULL
        if at[0] == c'\\':
            at += 1
            if at[0] == c'u':
                for n in range(1, 5):
                    if at[n] not in b"0123456789abcdefABCDEF":
                        return NULL
            elif at[0] not in b'"\\/bfnrt':
                return NULL
        at += 1
    try:
        PyUnicode_DecodeUTF8(<const char *>start, at - start, NULL)
    except Exception:
        return NULL
    return at + 1


cdef inline Text after_number(Text start) noexcept:
    """It stops before an exponent, which the caller then refuses. Python reads -0 as 0, so that is refused too."""
    cdef Text at = start + (start[0] == c'-')
    if not is_digit(at[0]):
        return NULL
    at = at + 1 if at[0] == c'0' else after_digits(at)
    if at[0] == c'.' and is_digit(at[1]):
        at = after_digits(at + 1)
    elif start[0] == c'-' and start[1] == c'0':
        return NULL
    return at if at - start <= LONGEST_NUMBER else NULL


cdef inline Text after_scalar(Text at) noexcept:
    if at[0] == c'"':
        return after_string(at)
    if at[0] < c'a':
        return after_number(at)
    if strncmp(<const char *>at, b"null", 4) == 0 or strncmp(<const char *>at, b"true", 4) == 0:
        return at + 4
    return at + 5 if strncmp(<const char *>at, b"false", 5) == 0 else NULL


cdef Text after_array(Text at) noexcept:
    at = after_spaces(at + 1)
    if at[0] == c']':
        return at + 1
    while True:
        at = after_scalar(at)
        if at == NULL:
            return NULL
        at = after_spaces(at)
        if at[0] != c',':
            return at + 1 if at[0] == c']' else NULL
        at = after_spaces(at + 1)


cdef Text after_object(Text at, Member *members, int *count) noexcept:
    """It fills in `members`, and their count."""
    cdef int n
    if at[0] != c'{':
        return NULL
    for n in range(MOST_MEMBERS):
        members[n].name = at = after_spaces(at + 1)
        members[n].name_end = at = after_string(at)
        if at == NULL:
            return NULL
        at = after_spaces(at)
        if at[0] != c':':
            return NULL
        members[n].value = at = after_spaces(at + 1)
        members[n].value_end = at = after_array(at) if at[0] == c'[' else after_scalar(at)
        if at == NULL:
            return NULL
        at = after_spaces(at)
        if at[0] != c',':
            count[0] = n + 1
            return at + 1 if at[0] == c'}' else NULL
    return NULL


cdef int find_members(bytes raw, Member *members) noexcept:
    """How many there are, or 0 unless the bytes are one such object."""
    cdef int count
    cdef Text end = after_object(after_spaces(raw), members, &count)
    return count if end != NULL and after_spaces(end) == <Text>raw + len(raw) else 0


cdef inline bint is_spelled(Text start, Text end, const char *spelling, Py_ssize_t length) noexcept:
    return end - start == length and memcmp(start, spelling, length) == 0
