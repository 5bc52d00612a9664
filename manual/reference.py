"""The reference pages, from the docstrings and from `--help`.

The docstrings give a parameter as `name : meaning` on one line, which the usual generators would take for its type.
"""

from __future__ import annotations

import contextlib
import importlib
import inspect
import io
import os
import pkgutil
import re
import textwrap
from collections.abc import Iterator
from typing import Any
from unittest import mock

import twinart
from twinart._cli import main


def _prose(text: str) -> str:
    """Markdown from a docstring."""
    text = re.sub(r"`[^`]*`|([<*\[|])", lambda m: m[0] if not m[1] else "&lt;" if m[1] == "<" else f"\\{m[1]}", text)
    text = re.sub(r"^(\w+)\n-{4,}\n", r"**\1**\n\n", text, flags=re.M)
    return re.sub(r"^((?:\\\*)*\w[\w, ]*) : ", lambda m: "- `{}`: ".format(m[1].replace("\\", "")), text, flags=re.M)


def _signature(name: str, value: Any) -> str:
    try:
        signature = inspect.signature(value)
    except (TypeError, ValueError):
        return name
    bare = [own.replace(annotation=own.empty) for own in signature.parameters.values() if own.name != "self"]
    words = re.sub(
        r"<class '([\w.]+)'>", r"\1", str(signature.replace(parameters=bare, return_annotation=signature.empty))
    )
    return name + ("" if any(own.name.startswith("_") or own.name == "args" for own in bare) else words)


def _members(kind: type) -> Iterator[str]:
    for name, member in inspect.getmembers(kind):
        owner = (
            next(base for base in kind.__mro__ if name in vars(base))
            if hasattr(kind, name) and name[0] != "_"
            else object
        )
        if owner.__module__.startswith("twinart") and (isinstance(member, property) or inspect.isfunction(member)):
            shown = name if isinstance(member, property) else _signature(name, member)
            yield f"- `{shown}`: {_prose(' '.join((inspect.getdoc(member) or '').split()))}"


def _entry(path: str, value: Any) -> Iterator[str]:
    name = path.rpartition(".")[2]
    yield f"### `{name}` {{#{path.replace('__', '')}}}"  # Markdown would read two underscores as emphasis.
    if not callable(value):
        yield f"```python\n{path} = {value!r}\n```"
        return
    signature = textwrap.fill(_signature(path, value), 76, subsequent_indent="    ", break_on_hyphens=False)
    yield f"```python\n{signature}\n```"
    yield _prose(inspect.getdoc(value) or "")
    if isinstance(value, type) and (members := "\n".join(_members(value))):
        yield f"**Members**\n\n{members}"


def python_page() -> str:
    parts = ["# Python reference", "Every public name. [The API](api.md) has the conventions that they share."]
    names = [f"twinart.{module.name}" for module in pkgutil.iter_modules(twinart.__path__) if module.name[0] != "_"]
    for module in map(importlib.import_module, ["twinart", *names]):
        parts += [f"## `{module.__name__}` {{#{module.__name__}}}", _prose(inspect.getdoc(module) or "")]
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                parts += _entry(f"{module.__name__}.{name}", value)
    return "\n\n".join(parts)


def _help(*words: str) -> str:
    with (
        mock.patch.dict(os.environ, COLUMNS="88", NO_COLOR="1"),
        contextlib.redirect_stdout(text := io.StringIO()),
        contextlib.suppress(SystemExit),
    ):
        main([*words, "--help"])
    return text.getvalue()


def commands_page() -> str:
    overview = _help()
    parts = ["# Command reference", f"```text\n{overview}```"]
    for command in re.findall(r"^    (\w+)", overview, re.M):
        parts += [f"## `twinart {command}`", f"```text\n{_help(command)}```"]
    return "\n\n".join(parts)
