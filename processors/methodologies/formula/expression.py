"""A formula's text, parsed into steps for a stack. It is never run as Python, and every step is exact."""

import operator
import re
from collections.abc import Mapping
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

_TOKEN = re.compile(
    r"\s*(?:(?P<number>\d+(?:\.\d+)?|\.\d+)(?![\w.])|(?P<name>[A-Za-z_]\w*)|(?P<sign>[-+*/()]))", re.ASCII
)
_OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_NEGATE = "~"
_PRECEDENCE = {"(": 0, "+": 1, "-": 1, "*": 2, "/": 2, _NEGATE: 3}


class Expression(NamedTuple):
    # In reverse Polish order: constants, names and operators.
    steps: tuple[Fraction | str, ...]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(step for step in self.steps if isinstance(step, str) and step not in _PRECEDENCE))

    def evaluate(self, values: Mapping[str, Fraction]) -> Fraction:
        """Raises ZeroDivisionError."""
        stack: list[Fraction] = []
        for step in self.steps:
            if isinstance(step, Fraction):
                stack.append(step)
            elif step == _NEGATE:
                stack.append(-stack.pop())
            elif step in _OPERATIONS:
                stack[-2:] = [_OPERATIONS[step](*stack[-2:])]
            else:
                stack.append(values[step])
        return stack[0]


def parse(formula: str) -> Expression:
    """By Dijkstra's shunting yard. Raises ValueError, saying where the mistake is."""
    steps: list[Fraction | str] = []
    waiting: list[str] = []
    place, wants_operand = 0, True
    while formula[place:].strip():
        token = _TOKEN.match(formula, place)
        rest = formula[place:].strip()[:20]
        if token is None:
            raise ValueError(f"cannot read {rest!r}; a formula has names, numbers such as 0.5, + - * / and brackets")
        place, sign = token.end(), token["sign"]
        if wants_operand and sign in ("(", "-", "+"):
            waiting += {"(": ["("], "-": [_NEGATE], "+": []}[sign]
        elif wants_operand == bool(sign) or sign == "(":
            raise ValueError(
                f"{'a name or a number' if wants_operand else 'one of + - * /'} is missing before {rest!r}"
            )
        elif not sign:
            steps.append(token["name"] or Fraction(token["number"]))
            wants_operand = False
        else:
            while waiting and _PRECEDENCE[waiting[-1]] >= (1 if sign == ")" else _PRECEDENCE[sign]):
                steps.append(waiting.pop())
            if sign != ")":
                waiting.append(sign)
                wants_operand = True
            elif not waiting or waiting.pop() != "(":
                raise ValueError("a bracket is closed that was never opened")
    if wants_operand:
        raise ValueError("a name or a number is missing at the end")
    if "(" in waiting:
        raise ValueError("a bracket is opened and never closed")
    steps += reversed(waiting)
    if (Fraction(0), "/") in pairwise(steps):
        raise ValueError("it divides by zero")
    return Expression(tuple(steps))
