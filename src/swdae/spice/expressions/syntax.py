"""The text of an expression as a tree."""

import re
from functools import lru_cache
from typing import NamedTuple

from swdae.spice.expressions.numbers import DIGITS, read_number
from swdae.spice.text.cards import Card

_TOKEN = re.compile(rf"\s*((?<![\w.])[vi]\s*\([^()]*\)|{DIGITS}[^\W_]*|[^\W\d][\w.]*|\*\*|[<>=!]=|<>|&&|\|\||\S)")
_QUOTED = re.compile(r"'([^']*)'")
_RANKS = {
    **dict.fromkeys(("||", "|"), 1),
    **dict.fromkeys(("&&", "&"), 2),
    **dict.fromkeys(("==", "!=", "<>"), 3),
    **dict.fromkeys(("<", ">", "<=", ">="), 4),
    **dict.fromkeys("+-", 5),
    **dict.fromkeys("*/%", 6),
    **dict.fromkeys(("**", "^"), 8),
}
_RANK_OF_SIGN, _RANK_OF_EXCLUSIVE_OR = 7, 1
_SPELLINGS = {"|": "||", "&": "&&", "<>": "!=", "^": "**"}


class Word(NamedTuple):
    """A number or a name."""

    text: str


class SignalSyntax(NamedTuple):
    """v(node), v(a,b) or i(element). `kind` is "v" or "i"."""

    kind: str
    names: tuple[str, ...]


class CallSyntax(NamedTuple):
    """A function or an operator. A sign is "neg", ``a ? b : c`` is "?", and LTspice's ^ is "xor"."""

    name: str
    arguments: tuple["Tree", ...]


Tree = Word | SignalSyntax | CallSyntax
_MINUS = Word("-1")


class Grammar(NamedTuple):
    """The points on which the simulators' readers differ."""

    caret_is_xor: bool = False
    braces_group: bool = True
    """If not, braces and quotes are blanks."""
    numbers_take_signs: bool = False
    """Whether a minus after an operator belongs to the number that follows it, even before a power."""
    comparisons_rank_alike: bool = False
    """Whether == binds as tightly as <."""


@lru_cache(maxsize=256)  # a function's body is read at each call
def parse_expression(text: str, card: Card, grammar: Grammar) -> Tree:
    """Read an expression, in lower case."""
    return _Parser(text, card, grammar).whole()


def regrouped(tree: Tree) -> Tree:
    """Give a form in which trees are equal if they differ just in how sums, or products, are bracketed."""
    if not isinstance(tree, CallSyntax):
        return tree
    if tree.name in ("+", "-"):
        return CallSyntax("sum", tuple(_chain(tree, "+", "-", False)))
    if tree.name in ("*", "/", "neg"):
        factors = _chain(tree, "*", "/", False)
        kept = [each for each in factors if each != _MINUS]
        return CallSyntax("product", (*[_MINUS] * ((len(factors) - len(kept)) % 2), *kept))
    return CallSyntax(tree.name, tuple(map(regrouped, tree.arguments)))


def _chain(tree: Tree, join: str, undo: str, undone: bool) -> list[Tree]:
    """Give the terms of a sum, or the factors of a product."""
    if isinstance(tree, CallSyntax) and tree.name in (join, undo):
        left, right = tree.arguments
        return _chain(left, join, undo, undone) + _chain(right, join, undo, undone != (tree.name == undo))
    if isinstance(tree, CallSyntax) and tree.name == "neg" and join == "*":
        return [_MINUS, *_chain(tree.arguments[0], join, undo, undone)]
    return [CallSyntax(undo if undone else join, (regrouped(tree),))]


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str, card: Card, grammar: Grammar) -> None:
        self._text, self._card, self._grammar = text, card, grammar
        plain = text.lower()
        if grammar.braces_group:
            plain = _QUOTED.sub(r"{\1}", plain).replace("{", " (").replace("}", ")")
        self._tokens = ["", *_TOKEN.findall(re.sub("[{}']", " ", plain))[::-1]]
        self._previous = "("
        self._ranks, self._spellings = _RANKS, _SPELLINGS
        if grammar.caret_is_xor:
            self._ranks, self._spellings = _RANKS | {"^": _RANK_OF_EXCLUSIVE_OR}, _SPELLINGS | {"^": "xor"}
        if grammar.comparisons_rank_alike:
            self._ranks = self._ranks | dict.fromkeys(("==", "!=", "<>"), _RANKS["<"])

    def _take(self) -> str:
        self._previous = self._tokens.pop()
        return self._previous

    def whole(self) -> Tree:
        tree = self._choice()
        self._expect("")
        return tree

    def _expect(self, token: str) -> None:
        if not self._accept(token):
            raise self._card.error(f"cannot read {self._text[:60]!r} at {self._tokens[-1] or 'its end'}.")

    def _accept(self, token: str) -> bool:
        if self._tokens[-1] != token:
            return False
        self._take()
        return True

    def _choice(self) -> Tree:
        test = self._binary(0)
        if not self._accept("?"):
            return test
        first = self._choice()
        self._expect(":")
        return CallSyntax("?", (test, first, self._choice()))

    def _binary(self, above: int) -> Tree:
        tree = self._operand()
        while self._ranks.get(self._tokens[-1], 0) > above:
            operator = self._take()
            tree = CallSyntax(self._spellings.get(operator, operator), (tree, self._binary(self._ranks[operator])))
        return tree

    def _operand(self) -> Tree:
        if self._accept("+"):
            return self._binary(_RANK_OF_SIGN)
        follows_operator = self._previous not in ("(", ",")
        if self._accept("-"):
            if self._grammar.numbers_take_signs and follows_operator and read_number(self._tokens[-1]):
                return CallSyntax("neg", (Word(self._take()),))
            return CallSyntax("neg", (self._binary(_RANK_OF_SIGN),))
        if self._accept("!") or self._accept("~"):
            return CallSyntax("!", (self._binary(_RANK_OF_SIGN),))
        if self._accept("("):
            tree = self._choice()
            self._expect(")")
            return tree
        if not (self._tokens[-1][:1].isalnum() or self._tokens[-1][:1] in (".", "_")):
            self._expect("a value")
        token = self._take()
        if token.endswith(")"):
            return SignalSyntax(token[0], tuple(name.strip() for name in token[token.index("(") + 1 : -1].split(",")))
        if self._accept("("):
            return CallSyntax(token, self._arguments())
        return Word(token)

    def _arguments(self) -> tuple[Tree, ...]:
        if self._accept(")"):
            return ()
        arguments = [self._choice()]
        while self._accept(","):
            arguments.append(self._choice())
        self._expect(")")
        return tuple(arguments)
