"""Decoders of binary and marked-up formats, which run in a child process under a cap on memory and time.

A small file can ask a library for any amount of either, and a Rust or C++ library that runs out of memory ends its
process. Nothing here imports the rest of indexfeed, so that the child starts in a few hundredths of a second.
"""
