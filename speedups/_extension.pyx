# cython: language_level=3, auto_pickle=False
"""The speed-ups, as one module, which is quicker to compile than several."""

cimport cython
from cpython.object cimport Py_TYPE, PyObject, PyTypeObject
from libc.stdint cimport int64_t, uint16_t, uint32_t, uint64_t

cdef extern from *:
    const char *INDEXFEED_SOURCE_DIGEST

SOURCE_DIGEST = INDEXFEED_SOURCE_DIGEST.decode("ascii")

include "attributes.pxi"
include "times.pxi"
include "id_index.pxi"
include "runs.pxi"
include "json_members.pxi"
include "bulk_parsing.pxi"
include "sheets.pxi"
include "event_arrays.pxi"
