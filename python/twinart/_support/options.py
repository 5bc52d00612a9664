"""Options that are declared once. The argument, its check, its docstring, its flag and its line in a protocol all
follow from that."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from .decisions import Source
from .kinds import Kind

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Scope(Enum):
    """What a protocol keeps of an option."""

    #: A value that the user gave, for any scan.
    GIVEN = auto()
    #: Also one that twinart decided. It belongs to the set-up, and holds for the next sample too.
    SET_UP = auto()
    #: Either, but only for the scan that it is of.
    SCAN = auto()


@dataclass(frozen=True)
class Option:
    kind: Kind
    help: str
    #: What holds if it is not given. None leaves it to be decided.
    default: Any = None
    #: Passing None is the same as passing nothing, except where a release gave None this meaning.
    none_means: Any = None
    #: Other spellings of its flag.
    aliases: tuple[str, ...] = ()
    scope: Scope = Scope.GIVEN
    #: A protocol's value is dropped if a flag changes one of these options; with "*", any of its group.
    follows: tuple[str, ...] = ()
    #: Whether it is an argument and a flag. Otherwise only a protocol sets it.
    is_public: bool = True

    @property
    def unset(self) -> Any:
        """Its default in a signature."""
        return None if self.none_means is None else "auto" if self.default is None else self.default

    def checked(self, name: str, value: Any) -> Any:
        """A user's value as a plain one, or None if it leaves the option open."""
        if value is None:
            return self.none_means
        is_open = self.default is None and isinstance(value, str) and value == self.unset
        return None if is_open else self.kind.checked(name, value)

    def described(self, angle_unit: str) -> str:
        default = "" if not self.default or self.kind.parsed is None else f" The default is {self.default}."
        return self.help + f" It is in {angle_unit}." * (self.kind.is_angle and self.kind.parsed is not str) + default


def option(kind: Kind, help: str, default: Any = None, **details: Any) -> Any:
    """Declares a field of some `Settings`."""
    value = None if default is None else kind.checked("a default", default)
    return field(default=value, metadata={"option": Option(kind, help, default, **details)})


def recorded(kind: Kind, help: str, scope: Scope, *follows: str) -> Any:
    """Declares a field that only a protocol sets."""
    return option(kind, help, scope=scope, follows=follows, is_public=False)


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A group of options, with their values."""

    #: The names of those that the user set, and of those that a protocol did.
    given: frozenset[str] = frozenset()
    inherited: frozenset[str] = frozenset()

    @classmethod
    def declared(cls) -> dict[str, Option]:
        return {one.name: one.metadata["option"] for one in fields(cls) if one.metadata}

    @classmethod
    def public(cls) -> dict[str, Option]:
        return {name: one for name, one in cls.declared().items() if one.is_public}

    @classmethod
    def of(cls, given: Mapping[str, Any], recorded: Mapping[str, Any] | None = None, **others: Any) -> Self:
        """From a user's keyword arguments, a protocol's checked values, and any fields that are no options."""
        declared, recorded = cls.declared(), recorded or {}
        if unknown := [name for name in given if name not in cls.public()]:
            raise TypeError(f"got an unexpected keyword argument {unknown[0]!r}")
        values = {name: value for name in given if (value := declared[name].checked(name, given[name])) is not None}
        changed = {name for name, value in values.items() if not is_same(value, recorded.get(name, getattr(cls, name)))}
        changed |= {"*"} if changed else set()
        kept = {
            name: recorded[name]
            for name, one in declared.items()
            if name in recorded and name not in values and changed.isdisjoint(one.follows)
        }
        return cls(**values, **kept, **others, given=frozenset(values), inherited=frozenset(kept))

    def for_another_scan(self) -> Self:
        """Without what a protocol says of the scan that it was made from."""
        names = {name for name in self.inherited if self.declared()[name].scope is Scope.SCAN}
        return replace(self, inherited=self.inherited - names, **{name: getattr(type(self), name) for name in names})

    def source(self, name: str) -> Source:
        return Source.FLAG if name in self.given else Source.PROTOCOL if name in self.inherited else Source.DEFAULT

    def origin(self, name: str) -> str:
        """For a note on one that is set."""
        return "as the protocol has it" if name in self.inherited else "as given"

    def as_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.declared()}

    def changed(self) -> list[str]:
        """The names of the public ones that are set to something other than their default."""
        return [name for name in self.public() if not is_same(getattr(self, name), getattr(type(self), name))]


def is_same(first: Any, second: Any) -> bool:
    """Of two checked values."""
    if isinstance(first, Path) and isinstance(second, Path):
        return first.absolute() == second.absolute()
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    return bool(first == second)


def takes(*groups: type[Settings]) -> Callable[[_Function], _Function]:
    """For a function whose `**keywords` are these options. They join its signature, and end its docstring."""

    def documented(function: _Function) -> _Function:
        signature, options = inspect.signature(function), {k: v for one in groups for k, v in one.public().items()}
        named = {
            name: parameter
            for name, parameter in signature.parameters.items()
            if parameter.kind != parameter.VAR_KEYWORD
        }
        more = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.unset)
            for name, option in options.items()
            if name not in named
        ]
        vars(function)["__signature__"] = signature.replace(parameters=[*named.values(), *more])
        lines = (f"{name} : {option.described('radians')}" for name, option in options.items())
        wrapped = (textwrap.fill(line, 116, subsequent_indent="    ", break_on_hyphens=False) for line in lines)
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", *wrapped])
        return function

    return documented
