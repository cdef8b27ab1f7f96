"""Writes api.md from the docstrings of the public names."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_name("api.md")
HEAD = """# API reference

<!-- Made from the docstrings: run python docs/make_api.py -->

These names stay compatible between releases. The `add_*` methods take the keys of [the study file](study-file.md).
"""
MODULES = ("gridheat", "gridheat.components", "gridheat.networks", "gridheat.topology")


def page() -> str:
    parts = [HEAD]
    for module in map(import_module, MODULES):
        public = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
        documented = {name: own for name, own in public.items() if inspect.isclass(own) or inspect.isroutine(own)}
        parts.append(f"## {module.__name__}\n")
        parts += [part for name, own in documented.items() for part in _entry(name, own)]
        if values := [f"`{name}`" for name in public if name not in documented]:
            parts.append(f"### Constants and field types\n\n{', '.join(values)}\n")
    return "\n".join(parts)


def _entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### {name}\n"
    if not inspect.isclass(thing) or any("__init__" in vars(base) for base in _own_bases(thing)):
        yield f"`{name}{_signature(thing)}`\n"
    yield _prose(thing)
    members = {key: value for base in reversed(_own_bases(thing)) for key, value in vars(base).items()}
    inherited = {key for base in _own_bases(thing)[1:] if _is_public(base) for key in dir(base)}
    shown = {key: getattr(thing, key) for key in members if key[0] != "_" and key not in inherited}
    adders = [key for key in shown if key.startswith("add_")]
    for key, member in shown.items():
        if key not in adders and (inspect.isroutine(member) or isinstance(member, property)) and member.__doc__:
            yield f"**`{name}.{key}{'' if isinstance(member, property) else _signature(member)}`**\n"
            yield _prose(member)
    if adders:
        yield ", ".join(f"`{key}`" for key in adders) + "\n"


def _own_bases(thing: Any) -> list[type]:
    return [base for base in getattr(thing, "__mro__", ()) if base.__module__.startswith("gridheat")]


def _is_public(kind: type) -> bool:
    return any(kind.__name__ in import_module(module).__all__ for module in MODULES)


def _signature(thing: Any) -> str:
    given = inspect.signature(thing).parameters.values()
    bare = [own.replace(annotation=own.empty) for own in given if own.name != "self"]
    return str(inspect.Signature(bare))


def _prose(thing: Any) -> str:
    """Sections such as ``Args:`` become lists, and examples code blocks."""
    parts = []
    for part in re.sub(r":\w+:`~?([^`]+)`", r"`\1`", inspect.getdoc(thing) or "").replace("``", "`").split("\n\n"):
        if part.startswith(">>>"):
            part = f"```pycon\n{part}\n```"
        elif section := re.match(r"(\w+):\n", part):
            items = re.findall(r"^    (\S[^:]*): (.*(?:\n {8}.*)*)", part, re.MULTILINE)
            lines = [f"- `{key}`: {' '.join(text.split())}" for key, text in items]
            part = "\n".join([f"{section[1]}:\n", *lines]) if items else " ".join(part.split())
        parts.append(part)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
