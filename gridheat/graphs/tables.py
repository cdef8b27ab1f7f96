"""What the two networks and the study share: lists of elements, and methods to add to them."""

from __future__ import annotations

import inspect
from collections.abc import Callable, KeysView, Mapping
from math import isnan
from typing import Any, ClassVar, Concatenate, ParamSpec, cast

import numpy as np
import pandas as pd

from gridheat.errors import Fault, InputError, suggest
from gridheat.schema.fields import Element, describe, identifier, plural
from gridheat.schema.rows import Row, fields_of, unknown_key

P = ParamSpec("P")


ELSEWHERE = "study.power, study.heat and the study itself each have their own tables."


class Tables:
    """Holds elements as rows of plain values, which are checked together before any use."""

    _kinds: ClassVar[list[type[Element]]]  # a section of the registry

    def __getattr__(self, name: str) -> Any:
        """``add_*`` for a registered kind of unit. The kinds that come with gridheat have typed ones."""
        for kind in self._kinds:
            if name == f"add_{identifier(kind)}":
                return adder(kind).__get__(self)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}", name=name, obj=self)

    def elements(self, table: str) -> dict[str, Row]:
        """A copy of the fields given for each element of ``table`` (``"pipes"``, say), by name."""
        return {name: dict(row) for name, row in self._rows(self._kind(table))}

    def table(self, table: str) -> pd.DataFrame:
        """The elements of ``table`` as a data frame, with the defaults filled in."""
        kind = self._kind(table)
        defaults = {name: field.default for name, field in fields_of(kind).items()}
        rows = [defaults | row for _, row in self._rows(kind)]
        return pd.DataFrame(rows, columns=list(defaults)).set_index(kind.key)

    def change(self, table: str, name: object, /, **fields: Any) -> None:
        """Set fields of the element ``name`` in ``table``. ``None`` restores a field's default.

        For many elements give a list of names, an index, or a Series of true and false. A field is then one value for
        all, or a Series or a dict by name.
        """
        if not isinstance(name, list | set | pd.Index | pd.Series | np.ndarray | KeysView):
            return self._change(self._kind(table), {str(name): fields})
        chosen = name.index[name] if isinstance(name, pd.Series) and name.dtype == bool else name
        names = list(map(str, chosen))
        by_field = {key: _for_each(key, value, names) for key, value in fields.items()}
        changes = {}
        for element in names:
            changes[element] = {key: values[element] for key, values in by_field.items()}
        return self._change(self._kind(table), changes)

    def remove(self, table: str, name: object, /) -> None:
        """Take the element ``name`` out of ``table``."""
        kind = self._kind(table)
        self._drop(kind, str(name), self._row(kind, str(name), dict(self._rows(kind))))

    def _change(self, kind: type[Element], changes: Mapping[str, Row]) -> None:
        rows = dict(self._rows(kind))
        for name, fields in changes.items():
            self._row(kind, name, rows)
            _refuse_unknown_keys(kind, name, fields)
            if str(fields.get(kind.key, name)) != name:
                raise InputError(Fault(f"its {kind.key} cannot be changed.", describe(kind, name)))
        for name, fields in changes.items():
            self._replace(kind, name, rows[name], _without_none(rows[name] | fields))

    def _kind(self, table: str) -> type[Element]:
        kinds = {kind.table: kind for kind in self._kinds}
        if table not in kinds:
            raise InputError(f'There is no table "{table}" here. There are: {", ".join(kinds)}. {ELSEWHERE}')
        return kinds[table]

    def _row(self, kind: type[Element], name: str, rows: Mapping[str, Row]) -> Row:
        if name not in rows:
            raise InputError(f"There is no {describe(kind, name)}.{suggest(name, rows)}")
        return rows[name]

    @property
    def _store(self) -> dict[str, Any]:
        """Where the lists live, with ``"origins"``: the file and row that each element came from."""
        raise NotImplementedError

    def _rows(self, kind: type[Element]) -> list[tuple[str, Row]]:
        return list(self._store.get(kind.table, {}).items())

    def _put(self, kind: type[Element], row: Row, origin: str = "") -> None:
        """Add a row unchecked, apart from its name."""
        name = row.get(kind.key)
        if name is None or name == "":
            raise InputError(Fault(f"{kind.key} is missing.", kind.noun, origin))
        if self._has(kind, str(name)):
            cause = f"there is another {kind.noun} of that {kind.key}."
            raise InputError(Fault(cause, describe(kind, name), origin))
        try:
            self._insert(kind, str(name), _without_none(row))
        except ValueError as error:
            raise InputError(Fault(str(error), describe(kind, name), origin)) from None
        if origin:
            self._store.setdefault("origins", {})[kind.table, str(name)] = origin

    def _origin(self, table: str, name: object = "") -> str:
        """The file and row of an element, or else the file of the whole."""
        origins = self._store.get("origins", {})
        return origins.get((table, str(name))) or origins.get(("", ""), "")

    def _has(self, kind: type[Element], name: str) -> bool:
        return name in self._store.get(kind.table, ())

    def _insert(self, kind: type[Element], name: str, row: Row) -> None:
        self._store.setdefault(kind.table, {})[name] = row

    def _replace(self, kind: type[Element], name: str, old: Row, new: Row) -> None:
        self._insert(kind, name, new)

    def _drop(self, kind: type[Element], name: str, row: Row) -> None:
        del self._store[kind.table][name]

    def _counts(self) -> str:
        counts = ((kind, len(self._rows(kind))) for kind in self._kinds)
        return ", ".join(f"{count:,} {kind.noun if count == 1 else plural(kind)}" for kind, count in counts if count)


def adder(element: Callable[P, Element]) -> Callable[Concatenate[Any, P], None]:
    """The ``add_*`` method for a kind of element, with the signature and the docs of its schema."""
    kind = cast(type[Element], element)
    fields = fields_of(kind)
    positional = [name for name, field in fields.items() if field.positional]

    def add(self: Tables, /, *args: P.args, **kwargs: P.kwargs) -> None:
        by_position = dict(zip(positional, args, strict=False))
        if len(args) > len(positional) or by_position.keys() & kwargs.keys():
            raise TypeError(f"Only {', '.join(positional)} may be given by position, and each only once.")
        row = by_position | kwargs
        _refuse_unknown_keys(kind, row.get(kind.key), row)
        self._put(kind, row)

    Parameter = inspect.Parameter
    parameters = [
        Parameter(
            field.name,
            Parameter.POSITIONAL_OR_KEYWORD if field.positional else Parameter.KEYWORD_ONLY,
            default=Parameter.empty if field.required else field.default,
        )
        for field in fields.values()
    ]
    vars(add)["__signature__"] = inspect.Signature([Parameter("self", Parameter.POSITIONAL_ONLY), *parameters])
    add.__name__ = add.__qualname__ = f"add_{identifier(kind)}"
    add.__doc__ = f"{kind.__doc__}\n\nArgs:\n" + "".join(
        f"    {field.name}: {field.meaning}\n" for field in fields.values()
    )
    return add


def _refuse_unknown_keys(kind: type[Element], name: object, row: Row) -> None:
    known = fields_of(kind)
    if not row.keys() <= known.keys():
        raise InputError(Fault(unknown_key(key, known), describe(kind, name)) for key in row if key not in known)


def _for_each(field: str, value: Any, names: list[str]) -> dict[str, Any]:
    """The value of ``field`` for each of ``names``. NaN in a Series stands for a field that is not set."""
    if not isinstance(value, pd.Series | Mapping):
        return dict.fromkeys(names, value)
    by_name = {str(name): None if isinstance(cell, float) and isnan(cell) else cell for name, cell in value.items()}
    if lacking := [name for name in names if name not in by_name]:
        raise InputError(f'{field} has no value for "{lacking[0]}".')
    return by_name


def _without_none(row: Row) -> Row:
    return {key: value for key, value in row.items() if value is not None}


def renamed(kind: type[Element], row: Row, place: str, new: Mapping[str, Any]) -> Row:
    """A row whose fields that name a ``"bus"``, or a ``"node"``, have the ``new`` names."""
    naming = (field.name for field in fields_of(kind).values() if field.refers_to == place and field.name in row)
    return row | {name: new.get(str(row[name]), row[name]) for name in naming}
