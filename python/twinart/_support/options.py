"""Options that are declared once. The argument, its check, its docstring and its flag all follow from that."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self, TypeVar

from .kinds import Kind

_Function = TypeVar("_Function", bound=Callable[..., Any])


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
        return self.help + f" It is in {angle_unit}." * self.kind.is_angle + default


def option(kind: Kind, help: str, default: Any = None, **details: Any) -> Any:
    """Declares a field of some `Settings`."""
    value = None if default is None else kind.checked("a default", default)
    return field(default=value, metadata={"option": Option(kind, help, default, **details)})


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A group of options, with their values."""

    #: The names of those that were set.
    given: frozenset[str] = frozenset()

    @classmethod
    def declared(cls) -> dict[str, Option]:
        return {one.name: one.metadata["option"] for one in fields(cls) if one.metadata}

    @classmethod
    def of(cls, given: Mapping[str, Any], **others: Any) -> Self:
        """From a user's keyword arguments, and any fields that are no options."""
        declared = cls.declared()
        if unknown := [name for name in given if name not in declared]:
            raise TypeError(f"got an unexpected keyword argument {unknown[0]!r}")
        values = {name: own for name in given if (own := declared[name].checked(name, given[name])) is not None}
        return cls(**values, **others, given=frozenset(values))

    def as_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.declared()}

    def changed(self) -> list[str]:
        """The names of those that are set to something other than their default."""
        values = ((one.name, getattr(self, one.name), one.default) for one in fields(self) if one.name in self.given)
        return [name for name, value, default in values if default is None or value != default]


def takes(*groups: type[Settings]) -> Callable[[_Function], _Function]:
    """For a function whose `**keywords` are these options. They join its signature, and end its docstring."""

    def documented(function: _Function) -> _Function:
        signature, options = inspect.signature(function), {k: v for one in groups for k, v in one.declared().items()}
        named = {name: own for name, own in signature.parameters.items() if own.kind != own.VAR_KEYWORD}
        more = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=own.unset)
            for name, own in options.items()
            if name not in named
        ]
        vars(function)["__signature__"] = signature.replace(parameters=[*named.values(), *more])
        lines = (f"{name} : {own.described('radians')}" for name, own in options.items())
        wrapped = (textwrap.fill(line, 116, subsequent_indent="    ", break_on_hyphens=False) for line in lines)
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", *wrapped])
        return function

    return documented
