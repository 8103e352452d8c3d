# Reads attributes as quickly as the interpreter does. Compiled code would otherwise look each one up by name.

from types import MemberDescriptorType

cdef extern from "structmember.h":
    ctypedef struct PyMemberDef:
        int type
        Py_ssize_t offset

    ctypedef struct PyMemberDescrObject:
        PyMemberDef *d_member

    int T_OBJECT_EX

cdef extern from "Python.h":
    long long PyLong_AsLongLongAndOverflow(object, int *) except? -1
    long long LLONG_MAX
    void Py_INCREF(object)
    void Py_XSETREF(PyObject *, PyObject *)

cdef enum:
    CLASSES_KEPT = 8


@cython.final
cdef class Attribute:
    """`of(item)` is `getattr(item, name)`. It remembers where the slot lies in the last few classes."""

    cdef str name
    # The set keeps the classes alive, so that no other takes the address of one.
    cdef set kept
    cdef PyTypeObject *classes[CLASSES_KEPT]
    cdef Py_ssize_t offsets[CLASSES_KEPT]

    def __cinit__(self, str name):
        self.name, self.kept = name, set()

    cdef inline object of(self, item):
        cdef PyObject *found
        if self.classes[0] == Py_TYPE(item):
            found = (<PyObject **>(<char *><PyObject *>item + self.offsets[0]))[0]
            if found != NULL:
                return <object>found
        return self.of_another(item)

    cdef inline int set(self, item, value) except -1:
        """As `setattr`, for a whole number in a class that is not frozen. msgspec need not be told of such a value."""
        cdef PyObject **slot
        if self.classes[0] != Py_TYPE(item):
            setattr(item, self.name, value)
            return 0
        slot = <PyObject **>(<char *><PyObject *>item + self.offsets[0])
        Py_INCREF(value)
        Py_XSETREF(slot[0], <PyObject *>value)
        return 0

    cdef object of_another(self, item):
        """Its class comes first from now on."""
        cdef int n = 0
        cdef PyObject *found
        cdef Py_ssize_t offset
        while n < CLASSES_KEPT - 1 and self.classes[n] != Py_TYPE(item):
            n += 1
        offset = self.offsets[n] if self.classes[n] == Py_TYPE(item) else slot_of(type(item), self.name)
        if not offset:
            return getattr(item, self.name)
        if self.classes[n] != Py_TYPE(item):
            self.kept.add(type(item))
        while n:
            self.classes[n], self.offsets[n] = self.classes[n - 1], self.offsets[n - 1]
            n -= 1
        self.classes[0], self.offsets[0] = Py_TYPE(item), offset
        found = (<PyObject **>(<char *><PyObject *>item + offset))[0]
        return <object>found if found != NULL else getattr(item, self.name)


cdef Py_ssize_t slot_of(kind, str name) except -1:
    """Where the class's objects hold the attribute, or 0 if it is not in a slot."""
    descriptor = getattr(kind, name, None)
    if type(descriptor) is not MemberDescriptorType or not issubclass(kind, descriptor.__objclass__):
        return 0
    cdef PyMemberDef *member = (<PyMemberDescrObject *><PyObject *>descriptor).d_member
    return member.offset if member.type == T_OBJECT_EX else 0


cdef inline int64_t as_instant(number) except? -1:
    """A bound beyond 64 bits lies beyond every event, so the nearest number that fits will do for it."""
    cdef int overflow
    cdef int64_t value = PyLong_AsLongLongAndOverflow(number, &overflow)
    return overflow * LLONG_MAX if overflow else value


cdef inline bint is_filled(value) except -1:
    """As `bool`, but quicker for text."""
    return len(<str>value) > 0 if type(value) is str else bool(value)


cdef Attribute ID = Attribute("id"), CONTRIBUTOR = Attribute("contributor"), PRODUCT = Attribute("product")
cdef Attribute LOCATION = Attribute("location"), PIPELINE = Attribute("pipeline"), BASIS = Attribute("basis")
cdef Attribute FLAGS = Attribute("flags"), DELIVERY = Attribute("delivery"), SENT_BY = Attribute("sent_by")
cdef Attribute PRICE = Attribute("price"), VOLUME = Attribute("volume")
cdef Attribute RECEIVED = Attribute("received"), VERSION = Attribute("version")
