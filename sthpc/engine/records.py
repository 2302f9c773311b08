"""How typed values are spelled in a store: in saved results, and in the keys of tasks.

A store outlives the code that began it, so a spelling never follows from a class by itself. Each
kind declares those of its types in its `records.py`. A class may then be renamed, moved or given
new fields, and no finished task is lost.

A `NamedTuple` needs no declaration if it is to be a list of its fields, in order.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from types import NoneType, UnionType
from typing import Any, NamedTuple, Protocol, Union, get_args, get_origin, get_type_hints

import numpy as np

from sthpc.engine.results import Summary, Variable


class Record(Protocol):
    """From a typed value to plain data, and back. It travels to workers with its task."""

    def write(self, value: Any) -> Any: ...

    def read(self, plain: Any) -> Any: ...


def _unchanged(value: Any) -> Any:
    return value


class Custom(NamedTuple):
    """A spelling by two functions, neither of which is shown None. Keys need only the first."""

    writer: Callable[[Any], Any] = _unchanged
    reader: Callable[[Any], Any] = _unchanged

    def write(self, value: Any) -> Any:
        return None if value is None else self.writer(value)

    def read(self, plain: Any) -> Any:
        return None if plain is None else self.reader(plain)


PLAIN = Custom()
_declared: dict[Any, Record] = {Summary: PLAIN, Variable: PLAIN}


def declare(kind: Any, record: Record) -> Record:
    _declared[kind] = record
    return record


def declare_fields(kind: type, *names: str, **renamed: str) -> Record:
    """Spell a dataclass or `NamedTuple` as a table of these fields, in this order.

    `renamed` maps a name in the table to the field's name today. A field that is not named is
    written only where it differs from its default, so a new one changes no earlier key.
    """
    fields = {name: renamed.get(name, name) for name in names}
    hints = get_type_hints(kind)
    later = {}
    for name, default in _defaults_of(kind).items():
        if name in fields.values():
            continue
        if default is dataclasses.MISSING:
            raise TypeError(f"{kind.__name__}.{name} needs a default, or a place in its record.")
        later[name] = default
    records = {name: record_for(hints[name]) for name in (*fields.values(), *later)}
    return declare(kind, _Table(kind, fields, later, records))


def record_for(annotation: Any) -> Record:
    """The spelling of values of this type, or of tuples, dicts or optional values of it."""
    if annotation in _declared:
        return _declared[annotation]
    origin = get_origin(annotation)
    members = [member for member in get_args(annotation) if member not in (NoneType, ...)]
    if origin is None:
        return _record_of_class(annotation)
    if origin in (dict, Mapping):
        members = members[1:]
    elif origin not in (tuple, list, Sequence, Union, UnionType):
        return PLAIN
    records = [record_for(member) for member in members]
    if all(record is PLAIN for record in records):
        return PLAIN
    if len(records) > 1:
        raise TypeError(f"Declare a record for {annotation}.")
    return records[0] if origin in (Union, UnionType) else _Each(records[0])


@cache
def record_of_result(function: Callable[..., Any]) -> Record:
    """By the function's return annotation."""
    if isinstance(function, type):
        return record_for(function)
    return record_for(get_type_hints(function).get("return", Any))


def _record_of_class(kind: Any) -> Record:
    if dataclasses.is_dataclass(kind):
        raise TypeError(f"Declare a record for {kind}, in the records.py of its kind.")
    if not hasattr(kind, "_fields"):
        return PLAIN
    return _Row(kind, [record_for(hint) for hint in get_type_hints(kind).values()])


def _defaults_of(kind: Any) -> dict[str, Any]:
    if not dataclasses.is_dataclass(kind):
        return {name: kind._field_defaults.get(name, dataclasses.MISSING) for name in kind._fields}
    return {field.name: _default_of(field) for field in dataclasses.fields(kind) if field.compare}


def _default_of(field: dataclasses.Field[Any]) -> Any:
    if field.default_factory is dataclasses.MISSING:
        return field.default
    return field.default_factory()


class _Table(NamedTuple):
    kind: type
    fields: Mapping[str, str]
    later: Mapping[str, Any]  # the defaults of the other fields
    records: Mapping[str, Record]

    def write(self, value: Any) -> Any:
        if value is None:
            return None
        fields = dict(self.fields)
        for name, default in self.later.items():
            if not _is_default(getattr(value, name), default):
                fields[name] = name
        return {key: self.records[name].write(getattr(value, name)) for key, name in fields.items()}

    def read(self, plain: Any) -> Any:
        if plain is None:
            return None
        values = {self.fields.get(key, key): value for key, value in plain.items()}
        return self.kind(**{name: self.records[name].read(v) for name, v in values.items()})


def _is_default(value: Any, default: Any) -> bool:
    if type(value) is not type(default):
        return False
    if isinstance(value, np.ndarray):
        return np.array_equal(value, default)
    return value is default or value == default


class _Row(NamedTuple):
    kind: type
    records: Sequence[Record]

    def write(self, value: Any) -> Any:
        if value is None:
            return None
        return [record.write(item) for record, item in zip(self.records, value, strict=True)]

    def read(self, plain: Any) -> Any:
        if plain is None:
            return None
        # An earlier release may have written fewer fields.
        pairs = zip(self.records, plain, strict=False)
        return self.kind(*(record.read(item) for record, item in pairs))


class _Each(NamedTuple):
    item: Record

    def write(self, value: Any) -> Any:
        return _applied(self.item.write, value)

    def read(self, plain: Any) -> Any:
        return _applied(self.item.read, plain)


def _applied(function: Callable[[Any], Any], items: Any) -> Any:
    if isinstance(items, Mapping):
        return {key: function(item) for key, item in items.items()}
    return None if items is None else tuple(map(function, items))
