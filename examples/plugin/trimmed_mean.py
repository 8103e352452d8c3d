"""`trimmed-mean`: the plain mean of a session's prices, without the highest and the lowest few."""

from datetime import date, time
from typing import Annotated

from pydantic import Field

from indexfeed import methods
from indexfeed.methods import Deal, EventList, Inputs, Instant, LocalTime, Placement, Reason, Valuation


class TrimmedMeanDefinition(methods.Definition):
    method: str = "trimmed-mean"
    product: methods.Name
    opens: LocalTime = time(9)
    closes: LocalTime = time(17)
    trim: Annotated[int, Field(ge=0, description="How many trades are dropped at each end.")] = 1


class TrimmedMean(methods.Method[TrimmedMeanDefinition, EventList]):
    def place(self, event: Deal, at: Instant) -> Placement:
        period = self.calendar.day_of(at).isoformat()
        if not self.is_period(period):
            return methods.left_out(Reason.NOT_A_BUSINESS_DAY)
        opens, closes = self.window(period)
        return methods.counts_in(period) if opens <= at < closes else methods.left_out(Reason.OUTSIDE_INDEX_HOURS)

    def is_period(self, period: str) -> bool:
        return methods.is_day(period) and self.calendar.is_business_day(date.fromisoformat(period))

    def window(self, period: str) -> tuple[Instant, Instant]:
        day = date.fromisoformat(period)
        return self.calendar.at(day, self.definition.opens), self.calendar.close(day, self.definition.closes)

    def value(self, period: str, accumulator: EventList, inputs: Inputs) -> Valuation:
        prices, trim = sorted(deal.price for deal in accumulator), self.definition.trim
        if len(prices) <= 2 * trim:
            return Valuation(waiting_for=f"{2 * trim + 1} trades, or a determination")
        return self.traded(accumulator.vwap, methods.mean(prices[trim : len(prices) - trim]))


METHODOLOGY = methods.Methodology(TrimmedMeanDefinition, TrimmedMean, version=1)
