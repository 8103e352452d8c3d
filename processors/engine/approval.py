"""Four eyes: an index may ask that each official value be approved, by someone other than whoever altered it."""

from collections.abc import Iterable

from msgspec import Struct

from ...schemas.events import SignOff
from ...schemas.names import fold
from ..interface.valuation import Figures


class Approval(Struct, omit_defaults=True):
    """What operators have done to a period since its last official value."""

    # Those who cannot approve it alone. Before journal format 3, only exclusions, reinstatements and determinations
    # put a name here. From then on, each approval first adds everyone whom `authors.py` finds.
    actors: list[str] = []
    # Those who approved, and what they saw. Any change to the figures voids their approval.
    approvers: list[str] = []
    figures: Figures | None = None
    # Those who refused the same figures, with their reasons.
    refusals: dict[str, str] = {}
    # The authors of all that has reached the period directly.
    authors: list[str] = []
    # Whether the verdicts were given under the rules of format 3, and so stay void if the figures move and return.
    strict: bool = False

    def note_acts(self, operators: Iterable[str]) -> None:
        self.actors = sorted({*self.actors, *map(fold, operators)})

    def see(self, figures: Figures) -> None:
        if figures != self.figures:
            self.approvers, self.refusals, self.figures = [], {}, figures

    def give(self, operator: str, figures: Figures) -> None:
        self.see(figures)
        self.approvers = sorted({*self.approvers, fold(operator)} - {""})
        self.refusals.pop(fold(operator), None)

    def refuse(self, operator: str, reason: str, figures: Figures) -> None:
        self.see(figures)
        self.approvers, self.refusals[fold(operator)] = [], reason

    def covers(self, figures: Figures) -> bool:
        """Any two can approve together, so a team of two is never stuck. It also takes two to overrule a refusal."""
        independent = not self.refusals and any(approver not in self.actors for approver in self.approvers)
        return (len(self.approvers) > 1 or independent) and figures == self.figures

    def is_turned_down(self, figures: Figures) -> bool:
        """One refusal is not enough, or a lone operator could do away with a contributor's correction."""
        return len(self.refusals.keys() - {""}) > 1 and figures == self.figures


def names_other_figures(verdict: SignOff, figures: Figures) -> bool:
    stated = verdict.value, verdict.volume, verdict.trades
    return any(given is not None and given != actual for given, actual in zip(stated, figures, strict=True))
