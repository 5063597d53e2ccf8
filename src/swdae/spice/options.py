"""The lines that hold for a whole netlist: .tran, .options and .temp."""

from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import cached_property

from swdae.spice.elements import Transient
from swdae.spice.expressions.parameters import Parameters
from swdae.spice.text.cards import Card
from swdae.spice.text.deck import Deck
from swdae.spice.text.dialect import Dialect
from swdae.spice.text.ltspice_defaults import defaults_apply

OPTION_LINES = (".opt", ".option", ".options")
_OF_THE_SOLVER = """
    abstol reltol vntol volttol chgtol trtol pivtol pivrel method maxord xmu itl1 itl2 itl3 itl4 itl5 itl6 srcsteps
    gminsteps srcstepmethod noopiter ptrantau klu sparse solver convstep convabsstep convlimit maxstep minbreak
    mindeltagmin maxopalter maxevtiter noopalter bypass trytocompact autostop sstol seed seedinfo topologycheck
"""
_OF_THE_OUTPUT = """
    acct noacct noinit list nomod nopage node opts numdgt measdgt plotwinsize plotreltol plotvntol plotabstol
    savecurrents savecurrents_mos1 interp keepopinfo post probe width limpts nomarch fastaccess filetype warn maxwarns
    meascplxfmt baudrate flagloads ingold brief logparams nfreqs fourgridsize units
"""
_HARMLESS = frozenset(f"{_OF_THE_SOLVER} {_OF_THE_OUTPUT}".split())
"""These change how a simulator steps or what it prints, and not the circuit."""
_STRAY = Fraction(1, 10**12)
"""A capacitance up to this on each node only helps a simulator's iteration. Any real node has more."""
_TRAN_FLAGS = {"uic", "startup", "steady", "nodiscard", "step", "savestate", "loadstate"}
_ZERO_CELSIUS = Fraction("273.15")
_HOTTEST = 10 * _ZERO_CELSIUS  # in °C: no part survives this, so more is a slip


@dataclass
class Options:
    """The options that are applied, by their SPICE names. Temperatures are in °C."""

    temp: Fraction = Fraction(27)
    tnom: Fraction = Fraction(27)
    gmin: Fraction = Fraction(1, 10**12)
    rshunt: Fraction = Fraction(0)
    gshunt: Fraction = Fraction(0)
    cshunt: Fraction = Fraction(0)
    rseries: Fraction = Fraction(0)
    scale: Fraction = Fraction(1)
    defw: Fraction = Fraction(1, 10**4)
    defl: Fraction = Fraction(1, 10**4)

    @property
    def shunt(self) -> Fraction:
        """The resistance from each node to ground, or zero for none."""
        conductance = self.gshunt + (self.rshunt and 1 / self.rshunt)
        return conductance and 1 / conductance


@dataclass(frozen=True)
class Context:
    """What every element's line is read with."""

    dialect: Dialect
    transient: Transient
    options: Options
    notices: list[str]
    deck: Deck
    shared: dict[object, str] = field(default_factory=dict, kw_only=True)
    """The comparators and waveforms of behavioural sources, so that equal ones are one."""

    @property
    def missing_libraries(self) -> list[str]:
        return self.deck.missing

    @cached_property
    def has_ltspice_defaults(self) -> bool:
        return defaults_apply(self.dialect, self.deck.title, self.deck.cards)


def kelvin(celsius: Fraction, card: Card) -> float:
    """Convert a temperature."""
    if not -_ZERO_CELSIUS < celsius < _HOTTEST:
        raise card.error(f"a temperature of {float(celsius):g} °C is out of range.")
    return float(celsius + _ZERO_CELSIUS)


def read_options(cards: list[Card], parameters: Parameters, notices: list[str]) -> Options:
    """Apply each option, or give it a notice. As in ngspice, .temp beats the option temp."""
    options, applied = Options(), {each.name for each in fields(Options)}
    for card in cards:
        if card.keyword not in OPTION_LINES:
            continue
        (_, *flags), named = card.split()
        for name in (*map(str.lower, flags), *named):
            if name in applied and name in named:
                _set(options, name, parameters.evaluate(named[name], card), card)
            elif name not in _HARMLESS:
                notices.append(f"{card.place}: the option {name} is unknown, and is not applied.")
    for card in cards:
        if card.keyword == ".temp":
            temperatures = card.text[len(card.keyword) :].replace("=", " ").split()
            if not temperatures:
                raise card.error("write .temp DEGREES.")
            options.temp = parameters.evaluate(temperatures[0], card)
            if len(temperatures) > 1:
                notices.append(f"{card.place}: of these temperatures, the first alone is used.")
    return options


def changes_the_circuit(card: Card) -> bool:
    """Whether a line that holds for the whole netlist does more than choose an analysis or its solver."""
    if card.keyword in OPTION_LINES:
        return any(each.name in card.split()[1] for each in fields(Options))
    return card.keyword in (".temp", ".step")


def _set(options: Options, name: str, value: Fraction, card: Card) -> None:
    if name not in ("temp", "tnom") and (value < 0 or (not value and name in ("scale", "defw", "defl"))):
        raise card.error(f"the option {name} must be positive.")
    if name == "cshunt" and value > _STRAY:
        raise card.error("the option cshunt is not supported above 1 pF. Draw the capacitors that matter.")
    setattr(options, name, value)


def read_transient(cards: list[Card], parameters: Parameters, notices: list[str]) -> Transient:
    """Read the last .tran line, or else the first tran in a .control block that can be read."""
    lines = [card for card in cards if card.keyword == ".tran"]
    if lines:
        if len({card.text.lower() for card in lines}) > 1:
            notices.append(f"{lines[-1].place}: of several .tran lines, this last one is used.")
        return _transient(lines[-1], parameters, notices)
    for card in cards:
        if card.keyword == ".tran?" and "$" not in card.text:
            return _transient(card, parameters, notices)
        if card.keyword == ".tran?":
            notices.append(f"{card.place}: this tran uses variables of .control, so it is not read. Add a .tran line.")
    return Transient()


def _transient(card: Card, parameters: Parameters, notices: list[str]) -> Transient:
    (_, *words), named = card.split()
    flags = {word.lower() for word in words} & _TRAN_FLAGS
    times = [parameters.evaluate(word, card) for word in words if word.lower() not in flags]
    if len(times) == 1:  # LTspice lets the step be left out
        times.insert(0, Fraction(0))
    step, stop, start, *_ = times + [Fraction(0)] * 3
    if len(times) > 4 or step < 0 or not 0 <= start < stop:
        raise card.error("write .tran STEP STOP [START [MAXSTEP]] [UIC], with STOP after START.")
    if "loadstate" in {*flags, *named}:
        raise card.error(
            "the state that LTspice saved cannot be read. Remove loadstate, and give .ic or --start steady."
        )
    if "steady" in flags:
        notices.append(f"{card.place}: the run goes on to its stop time, though LTspice ends it in steady state.")
    return Transient(step, stop, start, "uic" in flags, "startup" in flags)
