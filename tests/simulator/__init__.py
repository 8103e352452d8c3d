"""The real sequencer, calculators, commits and recovery, over a simulated Kafka, Redis and clock.

A seed decides the market, the faults and every delay, so `python -m simulator SEED` replays a failure.
"""
