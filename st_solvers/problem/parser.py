"""The parser that turns an expression into a syntax tree. Python's own parser and `eval` never see the text."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import NamedTuple, NoReturn

from st_solvers.problem.clock import Clock
from st_solvers.problem.dates import as_date
from st_solvers.runtime.exceptions import InputError, suggest

MAX_LENGTH = 10_000
MAX_DEPTH = 40

ONE_ARGUMENT = "sin cos tan asin acos atan sinh cosh tanh exp log sqrt abs erf erfc"
#: A parameter may have the name of one of these functions. The name then means the function only before a bracket.
UNRESERVED = {"mod": 2, "floor": 1, "ceil": 1, "sign": 1, "grad": 1, "flux": 1}
#: These give vectors, and so belong only in a velocity.
VECTORS = ("grad", "flux")
FUNCTIONS = dict.fromkeys(ONE_ARGUMENT.split(), 1) | {"atan2": 2, "min": 2, "max": 2, "where": 3} | UNRESERVED
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CONDITIONS = (*COMPARISONS, "and", "or", "not")

#: Hints for the unknown names that users often write.
NAME_HINTS = {"ln": "Write log", "e": "Write exp(…)", "r": "A round body's radius is x; or define r in [parameters]"}

NAME = re.compile(r"[^\W\d]\w*")
NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
DATE = re.compile(r"(19|2[01])\d\d-[01]\d-[0-3]\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:\d\d)?)?(?![\w.])")
#: A date in another form, which would pass for arithmetic.
LOOSE_DATE = re.compile(r"(?<![\w.])((19|2[01])\d\d([-/])\d\d?\3\d\d?|\d\d?([-/])\d\d?\4(19|2[01])\d\d)(?![\d.])")
TOKEN = re.compile(rf"{DATE.pattern}|{NUMBER.pattern}|{NAME.pattern}|\*\*|[<>=!]=|\S")


class Call(NamedTuple):
    """A node of a syntax tree, which applies an operator or a function to subtrees.

    Parameters
    ----------
    name : str
        The operator or the function, such as ``"+"`` or ``"sin"``. A minus sign is ``"negative"``.
    arguments : tuple of Tree
        The operands. Each is a number, a name or another call.
    """

    name: str
    arguments: tuple[Tree, ...]


Tree = float | str | Call


@lru_cache(maxsize=256)
def parse(text: str, names: tuple[str, ...], clock: Clock | None = None) -> Tree:
    """Return the syntax tree of an expression.

    Parameters
    ----------
    text : str
        The expression.
    names : tuple of str
        The names that it may use, apart from those of functions.
    clock : Clock, optional
        The run's clock. A date stands for its value of t.

    Raises
    ------
    InputError
        If the text is not valid. The message gives the position and a hint.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression has {len(text)} characters: shorten it to {MAX_LENGTH}")
    if clock and clock.date and (loose := LOOSE_DATE.search(DATE.sub("", text))):
        hint = "write it as 2024-03-01, or put spaces round the signs if it is arithmetic"
        raise InputError(f"{loose[0]!r} looks like a date: {hint}")
    return _Parser(text, names, clock or Clock()).whole()


def _balanced(name: str, operands: list[Tree]) -> Tree:
    """Join operands by an associative operation, so that a long sum makes no deep tree."""
    if len(operands) == 1:
        return operands[0]
    half = (len(operands) + 1) // 2
    return Call(name, (_balanced(name, operands[:half]), _balanced(name, operands[half:])))


class _Parser:
    """A recursive descent parser, with one method for each level of precedence, from the loosest to the tightest."""

    def __init__(self, text: str, names: Collection[str], clock: Clock) -> None:
        self.text = text
        self.names = names
        self.clock = clock
        self.tokens = [(match.group(), match.start()) for match in TOKEN.finditer(text)] + [("", len(text))]
        self.index = 0
        self.depth = 0

    @property
    def next(self) -> str:
        return self.tokens[self.index][0]

    def take(self, *wanted: str) -> str | None:
        if (token := self.next) not in wanted:
            return None
        self.index += 1
        return token

    def fail(self, cause: str, hint: str) -> NoReturn:
        at = self.tokens[self.index][1]
        start = max(at - 50, 0)
        stop = at + 30
        shown = self.text[start:stop]
        if start > 0:
            shown = "…" + shown
        if stop < len(self.text):
            shown += "…"
        raise InputError(f"{cause} at character {at + 1} of {shown!r}. {hint}")

    def unexpected(self, hint: str) -> NoReturn:
        if NAME.match(self.next) or NUMBER.match(self.next) or self.next == "(":
            hint = "Put an operator before it: a product needs its *"
        hints = {
            "=": "Compare with ==",
            "&": "Write 'and'",
            "|": "Write 'or'",
            **dict.fromkeys("−–", "Type minus as -"),
        }
        hints["%"] = "Write mod(a, b)"
        hints["if"] = "Write where(condition, value, otherwise)"
        self.fail(f"unexpected {self.next!r}" if self.next else "unexpected end", hints.get(self.next, hint))

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"more than {MAX_DEPTH} levels of nesting", "Simplify the expression")

    def nested(self, rule: Callable[[], Tree]) -> Tree:
        self.descend()
        tree = rule()
        self.depth -= 1
        return tree

    def joined(self, separator: str, rule: Callable[[], Tree]) -> list[Tree]:
        operands = [rule()]
        while self.take(separator):
            operands.append(rule())
        return operands

    def whole(self) -> Tree:
        tree = self.disjunction()
        if self.next:
            self.unexpected("Remove it, or check the brackets and decimal points")
        return tree

    def disjunction(self) -> Tree:
        return _balanced("or", self.joined("or", self.conjunction))

    def conjunction(self) -> Tree:
        return _balanced("and", self.joined("and", self.negation))

    def negation(self) -> Tree:
        return Call("not", (self.nested(self.negation),)) if self.take("not") else self.comparison()

    def comparison(self) -> Tree:
        left = self.sum()
        links: list[Tree] = []
        while relation := self.take(*COMPARISONS):  # A chain a < b < c means a < b and b < c.
            right = self.sum()
            links.append(Call(relation, (left, right)))
            left = right
        return _balanced("and", links) if links else left

    def sum(self) -> Tree:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else Call("negative", (self.product(),)))
        return _balanced("+", terms)

    def product(self) -> Tree:
        depth = self.depth
        tree = self.signed()
        while operator := self.take("*", "/"):
            self.descend()
            tree = Call(operator, (tree, self.signed()))
        self.depth = depth
        return tree

    def signed(self) -> Tree:
        if sign := self.take("+", "-"):
            tree = self.nested(self.signed)
            return tree if sign == "+" else Call("negative", (tree,))
        base = self.atom()
        return Call("^", (base, self.nested(self.signed))) if self.take("^", "**") else base

    def atom(self) -> Tree:
        token = self.next
        if self.take("("):
            tree = self.nested(self.disjunction)
            self.close()
            return tree
        if DATE.fullmatch(token) and (date := as_date(token)):
            self.index += 1
            return self.clock.elapsed(date)
        if NUMBER.fullmatch(token):
            self.index += 1
            return float(token)
        if not NAME.fullmatch(token):
            self.unexpected("A number, a name or '(' belongs here")
        is_parameter = token in self.names and self.tokens[self.index + 1][0] != "("
        if token in FUNCTIONS and not is_parameter:
            return self.call()
        if token not in self.names:
            self.unknown(token)
        self.index += 1
        return token

    def unknown(self, token: str) -> NoReturn:
        if token in NAME_HINTS:
            self.fail(f"unknown name {token!r}", NAME_HINTS[token])
        if self.tokens[self.index + 1][0] == "(":
            self.fail(f"unknown function {token!r}", suggest(token, FUNCTIONS))
        if token in ("x", "y", "z", "t", "u"):
            self.fail(f"no {token} is known here,", f"Use only: {', '.join(self.names)}")
        self.fail(f"unknown name {token!r}", f"{suggest(token, self.names)}; or define it in [parameters]")

    def call(self) -> Tree:
        name = self.next
        self.index += 1
        if not self.take("("):
            self.fail(f"{name} has no '('", f"Write {name}(…)")
        arguments = self.joined(",", lambda: self.nested(self.disjunction))
        if self.next != ")":
            self.close()
        if name in ("min", "max") and len(arguments) > 2:
            tree = _balanced(name, arguments)
        elif len(arguments) == FUNCTIONS[name]:
            tree = Call(name, tuple(arguments))
        else:
            self.fail(f"{name} has {len(arguments)} argument(s)", f"Give it {FUNCTIONS[name]}")
        self.close()
        return tree

    def close(self) -> None:
        if not self.take(")"):
            self.unexpected("Close the bracket")
