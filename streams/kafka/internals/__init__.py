"""Every use of a private or undocumented part of aiokafka, Faust and mode.

An upgrade of those libraries can break this package and no other. tests/streams/kafka/test_internals.py checks each
part that it relies on.
"""
