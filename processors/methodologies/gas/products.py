"""Which of a hub's products one gas index uses, and for which delivery days (NGX guide, Appendix A)."""

from datetime import date
from functools import lru_cache

from ...interface import (
    ONE_DAY,
    Calendar,
)
from .definition import GasDefinition
from .strips import LONGEST_STRIP_DAYS, GasDays, Strip


class Products:
    def __init__(self, definition: GasDefinition, calendar: Calendar, days: GasDays) -> None:
        self._term, self._weekend, self._calendar, self._days = definition.term, definition.weekend, calendar, days
        self._falls_back = definition.weekend == "non-business-days" and definition.weekend_fallback
        self.days_priced = lru_cache(512)(self._find_days_priced)
        self.days_in_doubt = lru_cache(512)(self._find_days_in_doubt)
        self.stand_ins = lru_cache(512)(self._find_stand_ins)

    def of_day(self, day: date) -> Strip:
        """The product from which the daily index of this term prices a day."""
        if self._term == "day-ahead":
            return self._days.day_ahead(day)
        return Strip(day + ONE_DAY * (self._term == "yesterday"), day, day)

    def for_day(self, day: date) -> Strip:
        """The product from which this index expects to price a day."""
        weekend = self._days.weekend(day) if self._weekend not in ("none", "added") else None
        return weekend if weekend and day in self.days_priced(weekend) else self.of_day(day)

    def _find_stand_ins(self, day: date) -> tuple[Strip, ...]:
        """1.4, Index 4A: the Weekend#, and then what prices the day if that did not trade."""
        weekend = self._days.weekend(day)
        if not (self._falls_back and weekend and day in self.days_priced(weekend)):
            return ()
        return (weekend, *self._days.saturday_products(day))

    def _find_days_priced(self, strip: Strip) -> tuple[date, ...]:
        """The delivery days for which the index uses the product; none if it is not the index's."""
        if self._term != "same-day":
            return tuple(strip.days) if strip == self.of_day(strip.first) else ()
        # 1.4: Index 2 has no Weekend#, and 1 adds it. 3 and 4 take only business days' Same Day rows, and
        # 5 only those of days that the Weekend# does not cover.
        weekend, is_business_day = self._weekend, self._calendar.is_business_day
        covering = None if weekend == "none" else self._days.weekend(strip.first)
        if strip == covering:
            only_day = strip.first == strip.last == strip.traded
            return tuple(d for d in strip.days if only_day or weekend != "non-business-days" or not is_business_day(d))
        if strip != self.of_day(strip.first):
            return ()
        left_out = (
            covering
            if weekend == "every-day"
            else weekend not in ("none", "added") and not is_business_day(strip.first)
        )
        return () if left_out else (strip.first,)

    def _find_days_in_doubt(self, strip: Strip) -> tuple[date, ...]:
        """Of a product that the index does not use: the days for which a notice might have made it the one."""
        short = strip.traded <= strip.first and (strip.last - strip.traded).days <= LONGEST_STRIP_DAYS
        if not short or self.days_priced(strip):
            return ()
        if self._term == "day-ahead":
            return tuple(strip.days) if strip.traded < strip.first else ()
        if self._weekend == "none":
            return ()
        like_a_weekend = strip.traded == strip.first < strip.last and strip != self._days.weekend(strip.first)

        def in_doubt(day: date) -> bool:
            if (weekend := self._days.weekend(day)) and day in self.days_priced(weekend):
                return strip.traded >= weekend.traded
            return like_a_weekend and bool(self.days_priced(self.of_day(day)))

        return tuple(filter(in_doubt, strip.days))
