"""How far a partition has got, and what a replay must know before it begins."""

from collections.abc import Mapping

import msgspec
from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import replace

from ...processors.engine.admission import ClockMode
from ...schemas.methodologies import RULES
from ...schemas.rules import FIRST, later_than_ours, version_of
from ..runtime.errors import Halted
from .reconciliation import FirstAssent, Reconciliation, Totals

CURSOR_FORMAT = 4


class Cursor(Struct, frozen=True):
    """How far a partition has got. It is stored with the state, and published as the checkpoint."""

    format: int = CURSOR_FORMAT
    number: int = 0
    next_offset: int = 0
    hash: str = ""
    # The totals of all official values so far.
    official: int = 0
    figures: str = "0"
    clock: ClockMode = "wall"
    partitions: int = 1
    total: int = 0
    installation: str = ""
    # In a checkpoint: the trail of the records up to it has not been published.
    trail_wanted: bool = False
    reconciled: Reconciliation | None = None
    # The version of each built-in family's rules, and of each plug-in that the partition has used.
    rules: dict[str, int] = {}
    # For each family whose rules have changed, the record up to which the values of earlier rules stand.
    earlier: dict[str, int] = {}
    # In a checkpoint: how many messages of the next record are published, and the totals of the values among them.
    ahead: int = 0
    ahead_totals: Totals = Totals()
    # In a checkpoint: a reconciliation waits for a second operator.
    assent: FirstAssent | UnsetType = UNSET

    @property
    def totals(self) -> Totals:
        return Totals(self.official, self.figures)

    def counting(self, totals: Totals) -> "Cursor":
        return replace(self, official=totals.official, figures=totals.figures)

    def upgraded(self) -> "Cursor":
        """This checkpoint under the installed rules: in each family that has changed, all that it counts stands."""
        plugins = {
            name: max(version, version_of(name) or 0) for name, version in self.rules.items() if name not in RULES
        }
        rules = RULES | plugins
        changed = [
            family for family, version in rules.items() if self.number and self.rules.get(family, FIRST) < version
        ]
        reconciled = self.reconciled
        if reconciled and changed:
            superseded = tuple(sorted({*reconciled.superseded, *changed}))
            reconciled = replace(reconciled, number=self.number, published=self.totals, superseded=superseded)
        earlier = self.earlier | dict.fromkeys(changed, self.number)
        return replace(self, rules=rules, earlier=earlier, reconciled=reconciled)

    def rewound(self) -> "Cursor":
        """Before the first record, with all that a replay must know in advance."""
        known = self.upgraded()
        return Cursor(
            installation=known.installation, reconciled=known.reconciled, rules=known.rules, earlier=known.earlier
        )


def read_cursor(stored: bytes | None) -> Cursor:
    try:
        cursor = msgspec.json.decode(stored, type=Cursor) if stored else Cursor()
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise Halted(f"the checkpoint is damaged: {error}") from None
    if cursor.format > CURSOR_FORMAT:
        raise Halted(f"checkpoint format {cursor.format} is not known to this release; upgrade it")
    # Only a replay needs a plug-in, so a backup, for one, can be taken without it.
    require_rules({family: version for family, version in cursor.rules.items() if family in RULES})
    return replace(cursor, trail_wanted=True) if cursor.format == 1 else cursor


def require_rules(rules: Mapping[str, int]) -> None:
    if later := later_than_ours(rules):
        raise Halted(
            f"the feed runs by the rules {', '.join(later)}, which are not known to this release; upgrade it"
            + ", or install that version of the plug-in" * any(name.partition("/")[0] not in RULES for name in later)
        )
