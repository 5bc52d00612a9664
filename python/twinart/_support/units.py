"""Units of length."""

from __future__ import annotations

#: The size of each in mm.
UNITS = {"m": 1e3, "cm": 10.0, "mm": 1.0, "um": 1e-3, "nm": 1e-6}
_PREFIXES = {"centi": "c", "milli": "m", "micro": "u", "µ": "u", "μ": "u", "nano": "n"}


def short_name(unit: str) -> str | None:
    """The key in `UNITS` of any usual spelling, or None."""
    name = unit.strip().lower().removesuffix("s").replace("metre", "m").replace("meter", "m").replace("micron", "um")
    if name.endswith("m"):
        name = _PREFIXES.get(name[:-1], name[:-1]) + "m"
    return name if name in UNITS else None


def millimetres(unit: str | None) -> float | None:
    """The size of a unit, or None if it is unknown."""
    return UNITS.get(short_name(unit or "") or "")
