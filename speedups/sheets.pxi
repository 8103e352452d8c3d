# For app/files/sheets.py.

from cpython.unicode cimport PyUnicode_DATA, PyUnicode_KIND, PyUnicode_READ, PyUnicode_Substring

cdef enum:
    COLUMNS_APART = 32
    KEPT_FOR_A_COLUMN = 2048
    LONGEST_KEPT = 40


@cython.final
cdef class Splitter:
    """A cell that repeats a recent one in its column is the same object, which saves making and hashing it."""

    cdef Py_UCS4 separator
    cdef list recent

    def __cinit__(self, str separator):
        self.separator, self.recent = ord(separator), [""] * (<int>COLUMNS_APART * <int>KEPT_FOR_A_COLUMN)

    def columns(self, str lines not None):
        if '"' in lines or not lines.endswith("\n"):
            return None
        cdef int kind = PyUnicode_KIND(lines)
        cdef void *data = PyUnicode_DATA(lines)
        cdef Py_ssize_t at = 0, start, end, length = len(lines), column = 0
        cdef Py_ssize_t width = lines.count(self.separator, 0, lines.index("\n")) + 1
        cdef list found = [[] for _ in range(width)]
        cdef size_t code
        cdef Py_UCS4 letter, separator = self.separator
        # The last letter is a line feed, so no cell runs past the end, and a return is never last.
        while at < length:
            start, code, letter = at, 0, PyUnicode_READ(kind, data, at)
            while letter != separator and letter != "\n" and letter != "\r":
                code, at = 31 * code + <size_t>letter, at + 1
                letter = PyUnicode_READ(kind, data, at)
            end, at = at, at + 1 + (letter == "\r")
            if (letter == separator) == (column == width - 1):
                return None
            if letter == "\r" and PyUnicode_READ(kind, data, end + 1) != "\n":
                return None
            code = <size_t>column % COLUMNS_APART * KEPT_FOR_A_COLUMN + (code * 2654435761U >> 16) % KEPT_FOR_A_COLUMN
            cell = self.recent[code]
            if not is_at(cell, kind, data, start, end):
                cell = PyUnicode_Substring(lines, start, end)
                if end - start <= LONGEST_KEPT:
                    self.recent[code] = cell
            (<list>found[column]).append(cell)
            column = column + 1 if letter == separator else 0
        return found


cdef inline bint is_at(str cell, int kind, void *data, Py_ssize_t start, Py_ssize_t end) except -1:
    cdef Py_ssize_t n
    if len(cell) != end - start:
        return False
    if kind == PyUnicode_KIND(cell):
        return memcmp(PyUnicode_DATA(cell), <char *>data + start * kind, (end - start) * kind) == 0
    for n in range(end - start):
        if PyUnicode_READ(PyUnicode_KIND(cell), PyUnicode_DATA(cell), n) != PyUnicode_READ(kind, data, start + n):
            return False
    return True
