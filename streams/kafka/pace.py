"""How often the sequencer commits under a steady load.

Each round costs every calculator a transaction, however few its events. Rounds that come faster
than those can be made only queue, so the pace follows how long the sequencer's own commits take.
"""

_SHORTEST_SECONDS, _LONGEST_SECONDS = 0.05, 0.1
_COMMITS_IN_A_ROUND = 10
_WEIGHT_OF_LATEST = 0.25


class Pace:
    def __init__(self) -> None:
        self.seconds = _SHORTEST_SECONDS

    def note_commit(self, seconds: float) -> None:
        fitting = min(max(_COMMITS_IN_A_ROUND * seconds, _SHORTEST_SECONDS), _LONGEST_SECONDS)
        self.seconds += _WEIGHT_OF_LATEST * (fitting - self.seconds)
