"""Find the reader for a line that stands for a block: a code model, a logic gate, an op-amp or a function."""

from pathlib import Path

from swdae._errors import listing
from swdae.spice.blocks.analogue import ANALOGUE
from swdae.spice.blocks.code_models import CodeModel
from swdae.spice.blocks.digital import DIGITAL
from swdae.spice.blocks.function_lines import read_function
from swdae.spice.blocks.ltspice import LOGIC, OP_AMPS, LtspiceBlock
from swdae.spice.elements import Element
from swdae.spice.options import Context
from swdae.spice.scopes import Scope, ports
from swdae.spice.text.cards import Card

_CODE_MODELS = ANALOGUE | DIGITAL
_WORDS_OF_LTSPICE = 10
"""A name, eight nodes and a function."""


def is_stock_op_amp(subcircuit: str, home: Scope | None) -> bool:
    """Whether our stand-in serves: no file defines this op-amp, or LTspice's own does, from parts that are not read."""
    if subcircuit.lower() not in OP_AMPS:
        return False
    header = home and home.block.blocks[subcircuit.lower()].header
    return not header or Path(header.file).name.lower().startswith("universalopamp")


def read_block(card: Card, scope: Scope, context: Context) -> list[Element] | None:
    """Give a block's elements, or None if the line is no block. An X line must name an op-amp."""
    letter = card.text[0].upper()
    if letter == "X":
        return LtspiceBlock(card, scope, context).elements()
    if letter != "A":
        return read_function(card, scope, context)
    words = ports(card)
    if len(words) > 1 and scope.model_card(words[-1]) is None:
        if words[-1].lower() in LOGIC:
            return LtspiceBlock(card, scope, context).elements()
        if len(words) == _WORDS_OF_LTSPICE and not {"[", "%"}.intersection(card.text):
            raise card.error(f"{words[-1]} is no model, nor one of {listing(map(str.upper, LOGIC), len(LOGIC))}.")
    block = CodeModel(card, scope, context)
    if block.kind not in _CODE_MODELS:
        known = listing(_CODE_MODELS, len(_CODE_MODELS))
        raise card.error(f"the code model {block.kind} is not supported. These are: {known}.")
    _CODE_MODELS[block.kind](block)
    block.report_unread()
    return block.pieces.elements
