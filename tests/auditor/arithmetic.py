"""Averages and rounding, in exact fractions."""

from fractions import Fraction
from math import floor

HALF = Fraction(1, 2)


def rounded(number, decimals):
    """Half away from zero."""
    size = Fraction(floor(abs(number) * 10**decimals + HALF), 10**decimals)
    return size if number >= 0 else -size


def mean(numbers):
    numbers = list(numbers)
    return Fraction(sum(numbers), len(numbers)) if numbers else None


def weighted(prices_and_weights):
    pairs = list(prices_and_weights)
    weights = sum(weight for _, weight in pairs)
    return Fraction(sum(price * weight for price, weight in pairs), weights) if weights else None


def vwap(deals):
    return weighted((deal.price, deal.volume) for deal in deals)


def volume(deals):
    return sum(deal.volume for deal in deals)


def less(number, deduction):
    return None if None in (number, deduction) else number - deduction


def total(*parts):
    """Their sum, or None while any is missing."""
    return None if None in parts else sum(parts)
