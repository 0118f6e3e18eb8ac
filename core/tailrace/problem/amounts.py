"""A difference in risk, which users give as a number or as a percentage."""

import math
from decimal import ROUND_CEILING, Context, Decimal, InvalidOperation
from typing import NamedTuple

from tailrace.errors import InputError, require_number

_CURE = 'give a number in the units of the risk, or a percentage such as "5%"'


class Amount(NamedTuple):
    """`number` in the units of the risk, plus `share` of the risk itself."""

    number: float = 0.0
    share: float = 0.0

    @classmethod
    def read(cls, field: str, given: object) -> "Amount":
        """From a number, or from text such as "5%". An error names `field`."""
        if not isinstance(given, str):
            return cls(require_number(field, given, _CURE) + 0.0)
        digits, percent, rest = given.partition("%")
        try:
            share = float(Decimal(digits).scaleb(-2)) if percent and not rest.strip() else math.nan
        except (InvalidOperation, ArithmeticError):
            share = math.nan
        if not math.isfinite(share):
            raise InputError(f"{field} is {given!r:.60}; {_CURE}")
        return cls(share=share + 0.0)

    @property
    def written(self) -> float | str:
        """As a user would give it, in one spelling for each value."""
        return f"{Decimal(repr(self.share)).scaleb(2):f}%" if self.share else self.number

    def of(self, risk: float) -> float:
        """In the units of the risk."""
        return self.number + self.share * abs(risk)

    def plus(self, other: "Amount") -> "Amount":
        """The sum of two amounts."""
        return Amount(self.number + other.number, self.share + other.share)

    def __bool__(self) -> bool:
        return bool(self.number or self.share)

    def __str__(self) -> str:
        """As it was typed. One that a program worked out is rounded up, to four digits or more."""
        exact = Decimal(f"{100 * self.share or self.number:.15g}")
        kept = 10 if len(exact.as_tuple().digits) <= 10 else 4
        digits = Context(prec=max(kept, exact.adjusted() + 1), rounding=ROUND_CEILING)
        return repr(float(digits.plus(exact))).removesuffix(".0") + "%" * bool(self.share)
