"""The names under which a quantity appears in a header."""

import re
from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import product

from dielast.simulate.channels import Channel
from dielast.simulate.readers.parsing.cells import normalise
from dielast.simulate.readers.parsing.quantities import QUANTITIES, split_label, unit_factor

# Where a header has one of these, it is preferred to a vendor's name for the same thing.
_PLAIN_NAMES: dict[str, str] = {
    **{quantity.replace("_", " "): quantity for quantity in QUANTITIES},
    "extension": "displacement", "load": "force", "freq": "frequency", "stretch ratio": "stretch",
    "nominal stress": "stress", "engineering stress": "stress", "engineering strain": "strain",
    "时间": "time", "位移": "displacement", "力": "force", "载荷": "force",
    "应力": "stress", "应变": "strain", "电压": "voltage",
}  # fmt: skip
_VENDORS_NAMES: dict[str, str] = {
    "time": "x value|timestamp|date/time|zeit|prüfzeit|temps|tiempo|tempo|czas|čas|idő",
    "stretch": "lambda|λ|extension ratio|area ratio|thickness ratio",
    "strain": "dehnung|déformation|odkształcenie",
    "displacement": "disp|stroke|travel|crosshead|weg|standardweg|traversenweg|déplacement|droga|przemieszczenie|dráha",
    "force": "kraft|standardkraft|fuerza|forza|siła|síla|erő",
    "stress": "contrainte|naprężenie",
    "voltage": "napięcie",
    "frequency": "angular frequency|frequenz|fréquence",
    "permittivity": "eps'|ε'|epsilon'|permittivity'|relative permittivity|real permittivity|dielectric constant",
    "loss": "eps''|ε''|epsilon''|permittivity''|imaginary permittivity|dielectric loss",
    "storage_modulus": "e'|g'|storage|storage modulus e'|storage modulus g'",
    "loss_modulus": "e''|g''|loss modulus e''|loss modulus g''",
    "charge": "ladung",
    "current": "strom|courant",
    "capacitance": "kapazität|capacité",
    "tan_delta": "tan δ|tanδ|tan d|tand|tandelta|tan(delta)|tan(δ)",
}
# These words name a stress or a voltage, so only a unit in the same cell can decide.
_STRESS_OR_VOLTAGE = ("spannung", "tension", "napětí")
_TRUE = {"true", "cauchy", "hencky", "logarithmic", "log"}
# What a strain may be taken of, other than the length along the load. The first is the most direct.
_DIMENSIONS = {"radial": "radial", "area": "area", "areal": "area", "thickness": "thickness"}
_QUALIFIERS = _TRUE | {
    *("tensile", "compressive", "compression", "axial", "engineering", "eng", "nominal", "standard"),
    *("elapsed", "test", "total", "running", "applied", "crosshead", "shear"),
}
_PRIMES = str.maketrans({"′": "'", "’": "'", "‘": "'", '"': "''", "”": "''", "_": " ", ".": " "})


def plain_name(name: str) -> str:
    """`name` as it is compared: in lower case, with single spaces and plain primes."""
    return " ".join(name.casefold().translate(_PRIMES).split())


@lru_cache(maxsize=256)
def spellings(name: str) -> set[str]:
    """The forms in which `name` may appear, as `plain_name`s.

    A file in a Central European or Cyrillic code page cannot be told from a Western one, and is read as that. So
    the forms include what then becomes of the name.
    """
    found = {name}
    for codec, form in product(("cp1250", "cp1251"), (name, name.lower(), name.capitalize(), name.upper())):
        if (encoded := form.encode(codec, "replace")).decode(codec) == form:
            found |= {encoded.decode(western, "replace") for western in ("cp1252", "latin_1")}
    return {plain_name(normalise(each)) for each in found}


@cache
def _vendors_names() -> dict[str, str]:
    return {
        spelling: quantity
        for quantity, names in _VENDORS_NAMES.items()
        for name in names.split("|")
        for spelling in spellings(name)
    }


def is_called(label: str, name: str, units: Iterable[str]) -> bool:
    """Whether a header cell is `name`, perhaps followed by a unit that converts to one of these `units`."""
    forms = {label, *(split_label(label, unit)[0] for unit in units)}
    return not spellings(name).isdisjoint(map(plain_name, forms))


def plainly_named(label: str) -> str | None:
    """The quantity whose own name a header cell has, if any."""
    names = ((name, split_label(label, each.unit)[0]) for name, each in QUANTITIES.items())
    return next((name for name, written in names if _PLAIN_NAMES.get(plain_name(written)) == name), None)


@lru_cache(maxsize=4096)
def quantity_named(label: str) -> str | None:
    """The quantity that a header cell names, plainly or as vendors do, if any."""
    known = _vendors_names() | _PLAIN_NAMES
    for quantity, channel in QUANTITIES.items():
        name, unit = split_label(label, channel.unit)
        words = plain_name(name).split()
        qualifiers = _QUALIFIERS | _DIMENSIONS.keys() if quantity in ("stretch", "strain") else _QUALIFIERS
        while len(words) > 1 and words[0] in qualifiers and " ".join(words) not in known:
            words.pop(0)
        is_ambiguous = quantity in ("stress", "voltage") and " ".join(words) in _STRESS_OR_VOLTAGE
        if known.get(" ".join(words)) == quantity or (is_ambiguous and unit_factor(channel.unit, unit)):
            return quantity
    return known.get(plain_name(label))


def words_of(label: str) -> set[str]:
    return set(re.findall(r"[^\W_]+'*", plain_name(label)))


def is_true_measure(label: str) -> bool:
    """Whether a header speaks of Cauchy stress or of logarithmic strain, and not of a nominal one."""
    return bool(words_of(label) & _TRUE)


def dimension_of(label: str) -> str | None:
    """ "radial", "area" or "thickness", if the header of a strain or a stretch says that it is of that."""
    words = words_of(label)
    return next((dimension for word, dimension in _DIMENSIONS.items() if word in words), None)


def remoteness(label: str) -> int:
    """0 for a quantity's own name, and more for a vendor's, a true measure, and a strain across the load."""
    if plainly_named(label):
        return 0
    return 1 + is_true_measure(label) + 2 * [None, *_DIMENSIONS].index(dimension_of(label))


def stated_unit(label: str, quantity: Channel) -> str:
    """The unit in the header of a column of `quantity`. What follows its name counts, as in `force_lb`."""
    if plain_name(label) == plain_name(quantity.name) or plain_name(label) in _vendors_names():
        return ""
    if len(label) > 1 and unit_factor(quantity.unit, label):  # such as Volt; one letter is a symbol
        return label
    name, unit = split_label(label, quantity.unit)
    suffixed = re.fullmatch(r"(.+)[\s_]([^\W\d_]+)", name)
    if not unit and suffixed and not quantity_named(name) and quantity_named(suffixed[1]) == quantity.name:
        return suffixed[2]
    return unit
