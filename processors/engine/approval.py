"""Four eyes: an index may ask that each official value be approved, by someone other than whoever altered it."""

from msgspec import Struct

from ...schemas.names import fold
from ..interface.valuation import Figures


class Approval(Struct, omit_defaults=True):
    """What operators have done to a period since its last official value."""

    # Those who excluded or reinstated one of its inputs, or determined it.
    actors: list[str] = []
    # Those who approved, and what they saw. Any change to the figures voids their approval.
    approvers: list[str] = []
    figures: Figures | None = None

    def note_act(self, operator: str) -> None:
        self.actors = sorted({*self.actors, fold(operator)})

    def give(self, operator: str, figures: Figures) -> None:
        earlier = self.approvers if figures == self.figures else []
        self.approvers, self.figures = sorted({*earlier, fold(operator)} - {""}), figures

    def covers(self, figures: Figures) -> bool:
        """Two who have both altered it can approve each other's acts, so a team of two is never stuck."""
        independent = len(self.approvers) > 1 or any(approver not in self.actors for approver in self.approvers)
        return independent and figures == self.figures
