"""Read units as CF, GRIB and tables spell them, compare them, and find conversions.

Spellings are brought to one form here, which settles most comparisons. All algebra is Pint's.
Pint takes a moment to start, so it is imported only when two forms differ.
"""

from __future__ import annotations

import functools
import math
import re
from collections import defaultdict
from typing import Any, NamedTuple

_PLACEHOLDERS = {"", "unknown", "undefined", "unspecified", "missing", "none", "null", "nan"}
_PLACEHOLDERS |= {"n/a", "na", "~", "?", "-", "--"}
_PURE_NUMBERS = {"unitless", "dimensionless", "numeric", "proportion", "fraction", "0-1", "0..1"}
_SPELLINGS = {
    "m": "m meter meters metre metres",
    "mm": "mm millimeter millimeters millimetre millimetres",
    "km": "km kilometer kilometers kilometre kilometres",
    "inch": "in inch inches",
    "s": "s sec second seconds",
    "hour": "h hr hrs hour hours",
    "day": "d day days",
    "K": "k °k kelvin degk deg_k degree_k degrees_k degree_kelvin degrees_kelvin",
    "degC": "c °c ºc ℃ degc degreec degreesc deg_c celsius degree_c degrees_c degree_celsius "
    "degrees_celsius",
    "degF": "f °f ºf degf deg_f fahrenheit degree_f degrees_f degree_fahrenheit degrees_fahrenheit",
    "W": "w watt watts",
    "kW": "kw",
    "Pa": "pa pascal pascals",
    "hPa": "hpa mb mbar millibar millibars hectopascal hectopascals",
    "knot": "kn kt kts knot knots",
    "percent": "% percent pct",
    "degree": "° deg degree degrees degree_true degrees_true deg_true",
    "okta": "okta oktas octa octas eighths",
}
_SYMBOL_OF = {word: symbol for symbol, words in _SPELLINGS.items() for word in words.split()}
_ABBREVIATIONS = {
    r"\b(kmh|kph|kmph)\b": "km/h",
    r"\bmps\b|^ms(\^|\*\*)?-1$": "m/s",
    r"^(W|J|kg)m(\^|\*\*)?-2": r"\1 m-2 ",
    r"^(mm|km)(h|hr|d|day)(\^|\*\*)?-1$": r"\1/\2",
    r"\bcumecs?\b|^cms$": "m3/s",
    r"\bcfs\b": "ft3/s",
    r"\bmp/h\b": "mph",
    r"\bgpm\b": "m",
    r"\s+of water( equivalent)?": "",
}
_SUPERSCRIPTS = str.maketrans("⁻−¹²³", "--123")
_FACTOR = re.compile(
    r"(/?)\s*(?:([^\W\d]+|[°%℃][^\W\d]?)(?:\^|\*\*)?([+-]?\d+(?:\.\d+)?)?"
    r"|((?:\d+\.?\d*|(?<![\w)])\.\d+)(?:[eE][+-]?\d+)?)(?:(?:\^|\*\*|(?<=10)(?=[+-]))([+-]?\d+))?)"
)
_FORMULA = re.compile(r"[@+]|-\s*\.?\d|\^|\*\*")
"""What would change the meaning if it were passed over: an origin, a sign or a power."""
_LONGEST_UNITS = 100
_Powers = tuple[tuple[str, float], ...]


class Conversion(NamedTuple):
    """A value in the new units is ``factor`` times the old one, plus ``offset``."""

    factor: float
    offset: float


def stated(text: object) -> str | None:
    """An attribute's text, or None if it is absent or a placeholder such as "unknown"."""
    text = text.decode(errors="replace") if isinstance(text, bytes) else text
    return None if str(text).strip().lower() in _PLACEHOLDERS else str(text)


def same_spelling(first: str, second: str) -> bool:
    """Whether two texts are spellings of the same units. This never starts Pint."""
    return first == second or _as_water(_powers(first)) == _as_water(_powers(second))


def same_units(first: object, second: object) -> bool:
    """False only if both units are given, and differ."""
    found = _conversion_if_stated(first, second)
    return found is not None and math.isclose(found.factor, 1) and abs(found.offset) < 1e-9


def same_scale(first: object, second: object) -> bool:
    """`same_units` for differences and spreads, where a kelvin is a degree Celsius."""
    found = _conversion_if_stated(first, second)
    return found is not None and math.isclose(found.factor, 1)


def _conversion_if_stated(first: object, second: object) -> Conversion | None:
    ours, theirs = stated(first), stated(second)
    return Conversion(1.0, 0.0) if ours is None or theirs is None else conversion(ours, theirs)


def require_same_units(
    first: tuple[str, object], second: tuple[str, object], *, first_is_fixed: bool = False
) -> None:
    """Raise unless the two things, each given as a description and its units, agree.

    ``first_is_fixed`` is for a model, which cannot be converted.
    """
    if same_units(first[1], second[1]):
        return
    ours, theirs = str(first[1]), str(second[1])
    is_convertible = conversion(ours, theirs) is not None
    if first_is_fixed and is_convertible:
        cure = f"Use ds.emos.convert_units({ours!r}). If an attribute is wrong, correct it."
    elif first_is_fixed:
        cure = f"Convert {second[0]} to {ours!r}, and set the 'units' attribute."
    elif is_convertible:
        cure = (
            f"Convert one of them, as with ds.emos.convert_units({ours!r}) or "
            f"ds.emos.convert_units({theirs!r}). If an attribute is wrong, correct it."
        )
    else:
        cure = "Convert one of them, and set its 'units' attribute."
    raise ValueError(
        f"Units differ: {first[0]} is in {ours!r}, and {second[0]} in {theirs!r}. {cure}"
    )


def is_units(text: str) -> bool:
    """Whether a text, such as the part of a column's name in brackets, names known units."""
    powers = _powers(text)
    return stated(text) is not None and (
        all(symbol in _SPELLINGS for symbol, _ in powers) or _one_of(powers) is not None
    )


def has_mass(units: str) -> bool:
    """Whether units of water are those of a mass, and not of a depth."""
    return any(symbol in ("kg", "g") for symbol, _ in _powers(units))


@functools.lru_cache(maxsize=256)
def conversion(old: str, new: str, per_second: int = 0) -> Conversion | None:
    """How to convert between two units, or None if they measure different things.

    A kilogram of water on a square metre counts as a millimetre. With ``per_second`` of 1 or -1,
    the old units are first divided or multiplied by a second.
    """
    if not per_second and same_spelling(old, new):
        return Conversion(1.0, 0.0)
    source, target = _one_of(_powers(old)), _one_of(_powers(new))
    if source is None or target is None:
        return None
    if _is_angle(old) != _is_angle(new):  # To Pint, an angle is a pure number.
        return None
    registry = _registry()
    if source.check("[temperature]") and target.check("[temperature]") and not per_second:
        zero, hundred = (
            registry.Quantity(value * source.magnitude, source.units).m_as(target.units)
            / target.magnitude
            for value in (0.0, 100.0)
        )
        return Conversion(_rounded((hundred - zero) / 100), _rounded(zero))
    ratio = source.to_base_units() / target.to_base_units() / registry.second**per_second
    water = registry.Quantity(1000.0, "kg / m**3")
    by_area = any(side.check("[mass] / [length]**2") for side in (source, target)) or any(
        side.check("[mass] / [length]**2 / [time]") for side in (source, target)
    )
    for candidate in (ratio, ratio * water, ratio / water) if by_area else (ratio,):
        if candidate.dimensionless:
            return Conversion(_rounded(candidate.m_as("")), 0.0)
    return None


def _rounded(value: float) -> float:
    """Without the rounding noise of a chain of definitions, so that m to mm is exactly 1000."""
    return float(f"{value:.14g}")


def _is_angle(text: str) -> bool:
    return any(symbol in ("degree", "rad", "radian", "radians") for symbol, _ in _powers(text))


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("okta = 0.125")
    return registry


def _one_of(powers: _Powers) -> Any:
    """One of these units as a Pint quantity, or None if Pint does not know them."""
    import pint

    registry, number, units = _registry(), 1.0, _registry().Unit("")
    n_symbols = sum(not symbol[0].isdigit() for symbol, _ in powers)
    try:
        for symbol, power in powers:
            if symbol[0].isdigit():
                number *= float(symbol) ** power
            elif not symbol.isidentifier():
                return None
            elif symbol in ("degC", "degF") and (n_symbols > 1 or power != 1):
                units *= registry.Unit(f"delta_{symbol}") ** power
            else:
                units *= registry.Unit(symbol) ** power
    except (pint.PintError, ValueError, ArithmeticError):
        return None
    return registry.Quantity(number, units) if 0 < number < math.inf else None


@functools.lru_cache(maxsize=256)
def _powers(text: str) -> _Powers:
    """Each symbol or number in the units, with its exponent. A formula stays one symbol."""
    if re.sub(r"[\s()\[\]]", "", text).lower() in _PURE_NUMBERS:
        return ()
    if len(text) > _LONGEST_UNITS:
        return ((f"({text})", 1.0),)
    text = re.sub(r"\s+per\s+", "/", text.translate(_SUPERSCRIPTS).strip())
    text = re.sub(r"(\^|\*\*)[({]([+-]?\d+)[)}]", r"\1\2", text)
    if re.search(r"\)\s*(\^|\*\*|-?\d)|(\^|\*\*)\s*\(|\w\(|\bsince\b", text):
        return ((f"({text})", 1.0),)
    for abbreviation, meaning in _ABBREVIATIONS.items():
        text = re.sub(abbreviation, meaning, text, flags=re.IGNORECASE)
    text = re.sub(r"\b(deg|degrees?)\s+", r"\1_", text, flags=re.IGNORECASE)
    text = re.sub(r"°\s+", "°", text)
    text = re.sub(r"/\s*\(([^()]*)\)", _each_factor_below_the_line, text)
    text = re.sub(r"(/\s*\d+)\s*(?=[^\W\d])", r"\1/", text)  # mm/3h
    if re.search(r"\d,\d", text) or _FORMULA.search(_FACTOR.sub(_as_placeholder, text)):
        return ((f"({text})", 1.0),)
    powers = defaultdict[str, float](float)
    for slash, word, exponent, number, number_exponent in _FACTOR.findall(text):
        symbol = _SYMBOL_OF.get(word.lower(), word) if word else f"{float(number):.15g}"
        powers[symbol] += float(exponent or number_exponent or 1) * (-1 if slash else 1)
    return tuple(sorted((s, power) for s, power in powers.items() if power and s != "1"))


def _as_placeholder(factor: re.Match[str]) -> str:
    return "x" if factor[2] else "0"


def _each_factor_below_the_line(denominator: re.Match[str]) -> str:
    factors = re.split(r"[\s.·]+|(?<!\*)\*(?!\*)", denominator[1].strip())
    return "".join(f"/{factor}" for factor in factors)


def _as_water(powers: _Powers) -> dict[str, float]:
    """The powers with each millimetre as a kilogram on a square metre."""
    merged = defaultdict(float, powers)
    depth = merged.pop("mm", 0)
    merged["kg"] += depth
    merged["m"] -= 2 * depth
    return {symbol: power for symbol, power in merged.items() if power}
