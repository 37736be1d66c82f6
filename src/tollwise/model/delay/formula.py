"""A curve given as a formula, such as `free_flow_time * (1 + 0.15 * vc**4)`.

The text is parsed into a tree of NumPy operations from the tables below. It is never run as Python,
so it can do nothing but arithmetic, and that only in floating point.
"""

import ast
import functools
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.core.errors import InputError, suggest
from tollwise.model.delay.base import Columns, Curve

# A formula may have at most this many characters, which is several times what the longest agency
# curve that we know needs.
_MOST_CHARACTERS = 2000

# Operations may be nested at most this deep, because the tree is built and evaluated by recursion.
_DEEPEST = 100

# The NumPy function for each arithmetic operator that a formula may use.
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}

# The functions that take one argument.
_OF_ONE = {"sqrt": np.sqrt, "exp": np.exp, "log": np.log}

# The functions that take two or more arguments.
_OF_SEVERAL = {"min": np.minimum, "max": np.maximum}

# This matches one token of a formula. A token of the kind `other` is refused.
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|[-+*/(),])|(?P<other>\S)"
)
_ALLOWED = "A formula takes numbers, names, + - * / **, min, max, sqrt, exp and log."


class _Operation(NamedTuple):
    """A node of a formula's tree: a NumPy function and the terms to which it is applied."""

    function: Callable[..., Any]
    arguments: tuple["_Term", ...]


_Term = float | str | _Operation  # a number, a name, or an operation on other terms


@dataclass(frozen=True)
class Formula(Curve):
    """A curve whose `time` is a formula in `flow`, `vc` and columns of the link table.

    `vc` is flow over capacity. Both `flow` and `vc` include any preload (fixed background traffic).
    """

    time: str

    def __post_init__(self) -> None:
        self.columns  # noqa: B018 (this parses the formula, so a bad one is refused at once)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        names = {"capacity" if name == "vc" else name for name in _names(self._tree)}
        return tuple(sorted(names - {"flow"}))

    @cached_property
    def _tree(self) -> _Term:
        return _Parser(self.time).tree

    def time_at(self, flow: Floats, link: Columns) -> Floats:
        values = {**link, "flow": flow}
        if "capacity" in link:
            values["vc"] = flow / link["capacity"]
        return np.asarray(_evaluate(self._tree, values))


def _evaluate(term: _Term, values: Columns) -> Any:
    """Return the value of a term, given an array for each name in it."""
    if isinstance(term, _Operation):
        return term.function(*(_evaluate(argument, values) for argument in term.arguments))
    return values[term] if isinstance(term, str) else term


def _names(term: _Term) -> set[str]:
    """Return the names of the variables that a term uses."""
    if isinstance(term, _Operation):
        return set().union(*map(_names, term.arguments))
    return {term} if isinstance(term, str) else set()


class _Parser:
    """Parse a formula's text into `tree`, or raise `InputError`.

    Each number and name is first replaced by a placeholder (`_0`, `_1` and so on), and kept in
    `_leaves`. Python's parser then sees only placeholders and signs, and supplies the precedence.
    So a column may be named `lambda`, and no literal but a plain decimal number can get through.
    """

    def __init__(self, text: str) -> None:
        if len(text) > _MOST_CHARACTERS:
            raise InputError(
                f"time has {len(text):,} characters, and the limit is {_MOST_CHARACTERS:,}. "
                "Work out its constant parts as columns of the link table."
            )
        self._leaves: list[float | str] = []
        skeleton = " ".join(map(self._stand_in, _TOKEN.finditer(text)))
        try:
            parsed = ast.parse(skeleton, mode="eval").body
        except (SyntaxError, RecursionError, MemoryError) as error:
            if isinstance(error, SyntaxError) and "too many nested" not in error.msg:
                raise InputError(
                    f"time is not a whole formula: {text[:80]!r}. Check its brackets, and write * "
                    "for each product."
                ) from None
            raise self._too_deep() from None
        self.tree = self._convert(parsed, 0)

    def _stand_in(self, token: re.Match[str]) -> str:
        """Return what Python's parser is given for a token: a sign, or a new placeholder."""
        if token.lastgroup == "other":
            hint = "Write ** for a power." if token[0] == "^" else _ALLOWED
            raise InputError(f"time cannot hold {token[0]!r}. {hint}")
        if token.lastgroup == "sign":
            return token[0]
        self._leaves.append(float(token[0]) if token.lastgroup == "number" else token[0])
        return f"_{len(self._leaves) - 1}"

    def _convert(self, node: ast.expr, depth: int) -> _Term:
        """Return the term for a node of Python's syntax tree, which is `depth` operations deep."""
        if depth > _DEEPEST:
            raise self._too_deep()
        if isinstance(node, ast.Name):
            leaf = self._leaves[int(node.id[1:])]
            # A number goes through `_apply` so that one like 1e999 is refused as not finite.
            return leaf if isinstance(leaf, str) else _apply(np.positive, leaf)
        if isinstance(node, ast.BinOp):
            sides = (self._convert(side, depth + 1) for side in (node.left, node.right))
            return _apply(_OPERATORS[type(node.op)], *sides)
        if isinstance(node, ast.UnaryOp):
            return _apply(_OPERATORS[type(node.op)], self._convert(node.operand, depth + 1))
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)) or node.keywords:
            raise InputError(f"time has a comma or a bracket out of place. {_ALLOWED}")
        name = str(self._leaves[int(node.func.id[1:])])
        arguments = [self._convert(argument, depth + len(node.args)) for argument in node.args]
        if name.lower() in _OF_ONE and len(arguments) == 1:
            return _apply(_OF_ONE[name.lower()], *arguments)
        if name.lower() in _OF_SEVERAL and len(arguments) > 1:
            return functools.reduce(functools.partial(_apply, _OF_SEVERAL[name.lower()]), arguments)
        if name.lower() in _OF_ONE | _OF_SEVERAL:
            wanted = "one argument" if name.lower() in _OF_ONE else "two or more arguments"
            raise InputError(f"time: {name} takes {wanted}, not {len(arguments)}.")
        raise InputError(
            f"time: there is no function {name!r}; write * for a product. "
            + suggest(name, _OF_ONE | _OF_SEVERAL)
        )

    @staticmethod
    def _too_deep() -> InputError:
        return InputError(f"time is nested over {_DEEPEST} operations deep. Simplify it.")


def _apply(function: Callable[..., Any], *arguments: _Term) -> _Term:
    """Return the term that applies a function. If all arguments are numbers, compute it now."""
    if not all(isinstance(argument, float) for argument in arguments):
        return _Operation(function, arguments)
    with np.errstate(all="ignore"):
        value = float(function(*arguments))
    if not np.isfinite(value):
        raise InputError(f"time has a part that overflows or is not finite ({value}). Correct it.")
    return value


CURVE = Formula  # `curve_kinds` finds the class by this name
