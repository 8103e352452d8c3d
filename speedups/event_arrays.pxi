# For schemas/event_arrays.py.

from cpython.ref cimport Py_XDECREF
from libc.string cimport memset

cdef enum:
    VALUES_KEPT = 65536
    LONGEST_VALUE_KEPT = 22
    MOST_FIELDS = 32
    MOST_KINDS = 8

# A value's JSON, padded with zeros, and in the last two bytes the numbers of its kind and field.
cdef struct Spelling:
    uint64_t words[3]

cdef struct KeptValue:
    Spelling spelling
    PyObject *value

cdef struct FieldLayout:
    # With its quotes.
    char name[32]
    Py_ssize_t length
    Py_ssize_t offset
    bint is_shared

cdef struct KindLayout:
    FieldLayout fields[MOST_FIELDS]
    int count
    uint32_t required


@cython.final
cdef class ArrayDecoder:
    cdef list tags, copiers, decoders
    cdef object decode_event
    cdef KindLayout layouts[MOST_KINDS]
    cdef KeptValue *kept

    def __cinit__(self, dict kinds, decode):
        self.tags, self.decode_event = list(kinds), decode
        self.copiers = [blank.__copy__ for blank, _ in kinds.values()]
        self.decoders = [fields for _, fields in kinds.values()]
        if len(kinds) > MOST_KINDS or max(map(len, self.decoders)) > MOST_FIELDS:
            raise ValueError("there are too many kinds or fields")
        for number, (blank, fields) in enumerate(kinds.values()):
            lay_out(&self.layouts[<int>number], type(blank), fields)
        self.kept = <KeptValue *>PyMem_RawCalloc(VALUES_KEPT, sizeof(KeptValue))
        if self.kept == NULL:
            raise MemoryError

    def __dealloc__(self):
        cdef int n
        for n in range(VALUES_KEPT if self.kept != NULL else 0):
            Py_XDECREF(self.kept[n].value)
        PyMem_RawFree(self.kept)

    def decode(self, bytes text not None, Py_ssize_t start):
        cdef Member members[MOST_MEMBERS]
        cdef Text first = text, at, end
        cdef int count, place, kind, field
        cdef list events = []
        # For each kind and field, the events that wait for it and their values' JSON, to be decoded together.
        cdef list waiting = [None] * (<int>MOST_KINDS * <int>MOST_FIELDS)
        if not 0 <= start < len(text) or first[start] != c'[':
            return None
        at = first + start
        while not events or at[0] == c',':
            at = after_spaces(at + 1)
            end = after_object(at, members, &count)
            if end == NULL:
                return None
            event = self.event_of(members, count, waiting)
            events.append(self.decode_event(at[: end - at]) if event is None else event)
            at = after_spaces(end)
        if at[0] != c']':
            return None
        for place in range(len(waiting)):
            if waiting[place] is not None:
                lacking, spellings = waiting[place]
                kind, field = place // MOST_FIELDS, place % MOST_FIELDS
                values = self.decoders[kind][field].many(b"[" + b",".join(spellings) + b"]")
                for event, value in zip(lacking, values, strict=True):
                    fill(event, &self.layouts[kind].fields[field], value)
        return events, at + 1 - first

    cdef object event_of(self, Member *members, int count, list waiting):
        """None unless it has a type that is known, each field that it needs once, and no other."""
        cdef int fields[MOST_MEMBERS]
        cdef int n, kind = -1, typed = -1, field = -1
        cdef uint32_t seen = 0
        cdef Py_ssize_t length
        for n in range(count):
            if is_spelled(members[n].name, members[n].name_end, b'"type"', 6):
                typed, kind = n, self.kind_of(members + n)
                break
        if kind < 0:
            return None
        cdef KindLayout *layout = &self.layouts[kind]
        for n in range(count):
            if n != typed:
                fields[n] = field = field_of(layout, members + n, field + 1)
                if field < 0 or seen >> field & 1:
                    return None
                seen |= <uint32_t>1 << field
        if layout.required & ~seen:
            return None
        event = self.copiers[kind]()
        for n in range(count):
            if n == typed:
                continue
            field, length = fields[n], members[n].value_end - members[n].value
            if layout.fields[field].is_shared and length <= LONGEST_VALUE_KEPT:
                fill(event, &layout.fields[field], self.shared(kind, field, members[n].value, length))
                continue
            if (pair := waiting[kind * MOST_FIELDS + field]) is None:
                pair = waiting[kind * MOST_FIELDS + field] = [], []
            (<list>(<tuple>pair)[0]).append(event)
            (<list>(<tuple>pair)[1]).append(members[n].value[:length])
        return event

    cdef int kind_of(self, Member *member) except -2:
        cdef int kind
        cdef bytes tag
        for kind in range(len(self.tags)):
            tag = <bytes>self.tags[kind]
            if is_spelled(member.value, member.value_end, tag, len(tag)):
                return kind
        return -1

    cdef inline object shared(self, int kind, int field, Text start, Py_ssize_t length):
        cdef Spelling spelling
        cdef unsigned char *letters = <unsigned char *>&spelling
        memset(letters, 0, sizeof(Spelling))
        memcpy(letters, start, length)
        letters[LONGEST_VALUE_KEPT], letters[LONGEST_VALUE_KEPT + 1] = kind, field
        cdef uint64_t code = 0
        cdef int n
        for n in range(3):
            code = (code ^ code >> 32 ^ spelling.words[n]) * 0x9E3779B97F4A7C15ULL
        cdef KeptValue *kept = self.kept + (code >> 48)
        if memcmp(&kept.spelling, letters, sizeof(Spelling)) == 0:
            return <object>kept.value
        value = self.decoders[kind][field].one(start[:length])
        kept.spelling = spelling
        Py_INCREF(value)
        Py_XSETREF(kept.value, <PyObject *>value)
        return value


cdef int lay_out(KindLayout *layout, kind, list fields) except -1:
    cdef FieldLayout *field
    cdef bytes name
    cdef int number
    layout.count = len(fields)
    for number, each in enumerate(fields):
        field, name = &layout.fields[number], f'"{each.name}"'.encode()
        field.length, field.offset, field.is_shared = len(name), slot_of(kind, each.name), each.is_shared
        if <size_t>field.length > sizeof(field.name) or not field.offset:
            raise ValueError(f"{each.name} is too long a name, or is not a slot")
        memcpy(field.name, <char *>name, field.length)
        layout.required |= <uint32_t><bint>each.required << number
    return 0


cdef inline int field_of(KindLayout *layout, Member *member, int likeliest) noexcept:
    cdef int n, field = likeliest
    for n in range(layout.count):
        field = 0 if field == layout.count else field
        if is_spelled(member.name, member.name_end, layout.fields[field].name, layout.fields[field].length):
            return field
        field += 1
    return -1


cdef inline void fill(event, FieldLayout *field, value) noexcept:
    """As `msgspec.structs.force_setattr`, on a copy that nothing else has seen."""
    Py_INCREF(value)
    Py_XSETREF((<PyObject **>(<char *><PyObject *>event + field.offset))[0], <PyObject *>value)
