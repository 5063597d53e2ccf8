"""The text of an expression as a tree."""

import re
from typing import NamedTuple

from swdae.spice.cards import Card
from swdae.spice.numbers import DIGITS

_TOKEN = re.compile(rf"\s*((?<![\w.])[vi]\s*\([^()]*\)|{DIGITS}[^\W_]*|[^\W\d][\w.]*|\*\*|[<>=!]=|<>|&&|\|\||\S)")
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


class Signal(NamedTuple):
    """v(node), v(a,b) or i(element). `kind` is "v" or "i"."""

    kind: str
    names: tuple[str, ...]


class Call(NamedTuple):
    """A function or an operator. A sign is "neg", ``a ? b : c`` is "?", and LTspice's ^ is "xor"."""

    name: str
    arguments: tuple["Tree", ...]


Tree = Word | Signal | Call


def parse_expression(text: str, card: Card, caret_is_xor: bool = False) -> Tree:
    """Read an expression, in lower case. Braces and quotes only group."""
    return _Parser(text, card, caret_is_xor).whole()


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str, card: Card, caret_is_xor: bool) -> None:
        self._text, self._card = text, card
        plain = text.lower().replace("{", " (").replace("}", ")").replace("'", " ")
        self._tokens = ["", *_TOKEN.findall(plain)[::-1]]
        self._ranks, self._spellings = _RANKS, _SPELLINGS
        if caret_is_xor:
            self._ranks, self._spellings = _RANKS | {"^": _RANK_OF_EXCLUSIVE_OR}, _SPELLINGS | {"^": "xor"}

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
        self._tokens.pop()
        return True

    def _choice(self) -> Tree:
        test = self._binary(0)
        if not self._accept("?"):
            return test
        first = self._choice()
        self._expect(":")
        return Call("?", (test, first, self._choice()))

    def _binary(self, above: int) -> Tree:
        tree = self._operand()
        while self._ranks.get(self._tokens[-1], 0) > above:
            operator = self._tokens.pop()
            tree = Call(self._spellings.get(operator, operator), (tree, self._binary(self._ranks[operator])))
        return tree

    def _operand(self) -> Tree:
        if self._accept("+"):
            return self._binary(_RANK_OF_SIGN)
        if self._accept("-"):
            return Call("neg", (self._binary(_RANK_OF_SIGN),))
        if self._accept("!") or self._accept("~"):
            return Call("!", (self._binary(_RANK_OF_SIGN),))
        if self._accept("("):
            tree = self._choice()
            self._expect(")")
            return tree
        if not (self._tokens[-1][:1].isalnum() or self._tokens[-1][:1] in (".", "_")):
            self._expect("a value")
        token = self._tokens.pop()
        if token.endswith(")"):
            return Signal(token[0], tuple(name.strip() for name in token[token.index("(") + 1 : -1].split(",")))
        if self._accept("("):
            return Call(token, self._arguments())
        return Word(token)

    def _arguments(self) -> tuple[Tree, ...]:
        if self._accept(")"):
            return ()
        arguments = [self._choice()]
        while self._accept(","):
            arguments.append(self._choice())
        self._expect(")")
        return tuple(arguments)
