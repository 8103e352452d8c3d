# For processors/trades/id_index.py.

from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree

# 48 bits of a key's hash, which are never all zero, and 48 of its place.
cdef struct Entry:
    uint32_t code_low
    uint32_t place_low
    uint16_t code_high
    uint16_t place_high


cdef inline uint64_t code_in(Entry *entry) noexcept:
    return <uint64_t>entry.code_high << 32 | entry.code_low


cdef inline uint64_t place_in(Entry *entry) noexcept:
    return <uint64_t>entry.place_high << 32 | entry.place_low


cdef inline uint64_t code_of(key) except 0:
    """The product spreads hashes that lie close together, as those of whole numbers do."""
    return (<uint64_t>hash(key) * 0x9E3779B97F4A7C15ULL) >> 16 or 1


@cython.final
cdef class IdIndex:
    """One array of entries, each in the first free slot from that of its hash. A quarter is always free."""

    cdef Entry *entries
    cdef size_t mask, count

    def __cinit__(self):
        self.resize(8, None, 1)

    def __dealloc__(self):
        PyMem_RawFree(self.entries)

    cpdef bint add_if_new(self, key, uint64_t place) except -1:
        cdef uint64_t code = code_of(key)
        cdef size_t slot = code & self.mask
        while code_in(self.entries + slot):
            if code_in(self.entries + slot) == code:
                return False
            slot = (slot + 1) & self.mask
        self.insert(code, place)
        return True

    def add(self, key, uint64_t place):
        self.insert(code_of(key), place)

    def places(self, key):
        cdef uint64_t code = code_of(key)
        cdef size_t slot = code & self.mask
        cdef list found = []
        while code_in(self.entries + slot):
            if code_in(self.entries + slot) == code:
                found.append(place_in(self.entries + slot))
            slot = (slot + 1) & self.mask
        return found

    def grow(self, added):
        """This table grows as it is filled."""

    def keep(self, groups, uint64_t size):
        self.resize(self.mask + 1, groups, size)
        while self.mask >= 8 and 4 * self.count < self.mask:
            self.resize((self.mask + 1) // 2, None, 1)

    cdef int insert(self, uint64_t code, uint64_t place) except -1:
        if place >> 48:
            raise OverflowError("the place is too large for the index")
        if 4 * (self.count + 1) > 3 * (self.mask + 1):
            self.resize(2 * (self.mask + 1), None, 1)
        put(self.entries, self.mask, Entry(<uint32_t>code, <uint32_t>place, code >> 32, place >> 32))
        self.count += 1
        return 0

    cdef int resize(self, size_t slots, groups, uint64_t size) except -1:
        """With `groups`, as `keep`. After an error the table is as it was."""
        cdef Entry *entries = <Entry *>PyMem_RawCalloc(slots, sizeof(Entry))
        cdef size_t slot, count = 0
        if entries == NULL:
            raise MemoryError
        try:
            for slot in range(self.mask + 1 if self.entries != NULL else 0):
                if code_in(self.entries + slot) and (groups is None or place_in(self.entries + slot) // size in groups):
                    put(entries, slots - 1, self.entries[slot])
                    count += 1
            self.entries, entries, self.mask, self.count = entries, self.entries, slots - 1, count
        finally:
            PyMem_RawFree(entries)
        return 0


cdef inline void put(Entry *entries, size_t mask, Entry entry) noexcept:
    cdef size_t slot = code_in(&entry) & mask
    while code_in(entries + slot):
        slot = (slot + 1) & mask
    entries[slot] = entry
