"""Waits for a submission's rows to be applied, and says what became of them."""

import time

from ....schemas.receipts import RowOutcome, Statement
from ...client import Client
from ...reports.tables import outcome_summary
from .options import ProgressLine

_PATIENCE_SECONDS = 5
_WORTH_COUNTING = 1000


class RowProgress(ProgressLine):
    """Says nothing of a short file, whose sender waits for the service and not for the rows."""

    def show(self, count: int) -> None:
        if count >= _WORTH_COUNTING:
            super().show(count)


def settled(client: Client, id: str) -> Statement:
    """Once every row has been applied, or a few seconds have passed in which none has."""
    give_up, waiting = 0.0, None
    with RowProgress("applied") as progress:
        while True:
            statement = client.receipt(id)
            left = statement.outcomes["accepted"] + statement.withdrawals.get("accepted", 0)
            if not left or (left == waiting and time.monotonic() > give_up):
                return statement
            if left != waiting:
                give_up, waiting = time.monotonic() + _PATIENCE_SECONDS, left
            progress.show(statement.events - statement.outcomes["accepted"])
            time.sleep(0.1)


def describe(row: RowOutcome) -> str:
    flag = row.far_from is not None and f"flagged for review, with the market at {row.far_from:f}"
    outcome = "accepted, and not yet applied" if row.outcome == "accepted" else row.outcome
    return ": ".join(part for part in (outcome, row.reason, row.detail, flag) if part)


def summary(statement: Statement) -> str:
    return outcome_summary(statement.outcomes, statement.reasons)
