"""Writes amounts of money for people to read."""

from dataclasses import dataclass

_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "INR": "₹", "BRL": "R$", "CAD": "CA$", "AUD": "A$"}
"""Any other currency is written with its code."""


def rounded(amount: float) -> float:
    """An amount to three significant figures, as an estimate is no more exact than that."""
    return float(f"{amount:.3g}") + 0.0


@dataclass(frozen=True)
class Money:
    """A way to write amounts in the `currency` with that ISO code. Without one, they are bare numbers."""

    currency: str | None

    def exact(self, amount: float) -> str:
        """`$2.41`"""
        return self._written(amount, f"{abs(amount):,.2f}")

    def short(self, amount: float) -> str:
        """`$10` or `$2.50`"""
        return self.exact(amount).removesuffix(".00")

    def about(self, amount: float) -> str:
        """`$41,100` or `$1.19 million`"""
        size = abs(rounded(amount))
        for name, unit in (("billion", 1e9), ("million", 1e6)):
            if size >= unit:
                return self._written(amount, f"{size / unit:,g} {name}")
        return self._written(amount, f"{size:,.0f}")

    def _written(self, amount: float, digits: str) -> str:
        minus = "-" if amount < 0 and digits.strip("0.") else ""
        return minus + (_SIGNS.get(self.currency, f"{self.currency} ") if self.currency else "") + digits
