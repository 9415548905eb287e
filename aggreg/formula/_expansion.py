"""How many terms a piece of a formula makes, found before patsy spends minutes on making them."""

from typing import Any

from aggreg._errors import AggregError

MOST_CANDIDATES = 5000
_MOST_CROSSINGS = 2_000_000  # far more than it takes to make that many terms, unless nearly all are repeats


def check_width(count: int, qualifier: str = "") -> None:
    if count > MOST_CANDIDATES:
        remedy = "Cross fewer terms or levels" if qualifier else "If the frame has a column per row, transpose it"
        raise AggregError(
            f"There are {qualifier}{count:,} candidates, and the limit is {MOST_CANDIDATES:,}, since memory grows with "
            f"the square of their number. Screen them first. {remedy}."
        )


class Expansion:
    """Expands a piece with each term as a set of bits, one for each factor, and stops once there are too many."""

    def __init__(self, code: str) -> None:
        from patsy.parse_formula import parse_formula

        self._bits: dict[str, int] = {}
        self._crossings = 0
        self.crosses_itself = False  # as a**2 does, which was surely meant as arithmetic
        self._terms(parse_formula(code).args[-1])

    def _terms(self, node: Any) -> set[int]:
        """What makes no sense gives no terms here, and is left for patsy to explain."""
        if node.type == "PYTHON_EXPR":
            return {self._bits.setdefault(node.token.extra, 1 << len(self._bits))}
        if len(node.args) < 2:
            return self._terms(node.args[0]) if node.type == "+" else set()
        left = self._terms(node.args[0])
        if node.type == "**":
            return self._power(left, getattr(node.args[1].token, "extra", None) or "")
        right = self._terms(node.args[1])
        if node.type == "-":
            return left - right
        if node.type == "/":
            everything = sum(bit for bit in self._bits.values() if any(bit & term for term in left))
            return self._cross({everything}, right, left)
        if node.type in ("*", ":"):
            self.crosses_itself |= len(left) == 1 and left == right
            return self._cross(left, right, left | right if node.type == "*" else set())
        check_width(len(left | right), "at least ")
        return left | right

    def _power(self, base: set[int], exponent: str) -> set[int]:
        power = int(exponent) if exponent.isdecimal() else 1
        self.crosses_itself |= len(base) == 1 and power > 1
        terms = base
        for _ in range(min(power, len(base)) - 1):
            terms = self._cross(base, terms, terms)
        return terms

    def _cross(self, left: set[int], right: set[int], beside: set[int]) -> set[int]:
        terms = set(beside)
        for term in left:
            terms.update([term | other for other in right])
            check_width(len(terms), "at least ")
            self._crossings += len(right)
            if self._crossings > _MOST_CROSSINGS:
                raise AggregError(
                    f"This crosses more than {_MOST_CROSSINGS:,} pairs of terms, where the limit on candidates is "
                    f"{MOST_CANDIDATES:,}. Cross fewer terms, and name each factor once."
                )
        return terms
