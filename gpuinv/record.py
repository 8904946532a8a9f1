"""The parts of a result: dicts, as JSON has them, whose keys are also typed attributes."""

import dataclasses
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from typing import (
    Any,
    ClassVar,
    Self,
    TypeVar,
    dataclass_transform,
    get_args,
    get_origin,
    get_type_hints,
)

Json = dict[str, Any]
"""An object on its way to or from a JSON file."""
Class = TypeVar("Class", bound=type)


def about(meaning: str, unit: str = "", *, default: Any = dataclasses.MISSING, **more: Any) -> Any:
    """Describes a field of a Record or of a dataclass. docs/results.md is made from these."""
    return dataclasses.field(default=default, metadata={"meaning": meaning, "unit": unit}, **more)


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(about,))
class Record(dict[str, Any]):
    """`record.mw` is `record["mw"]`. A field that is not given has no key, and reads as None."""

    described: ClassVar[dict[str, dataclasses.Field[Any]]] = {}

    def __init_subclass__(cls) -> None:
        own = {k: x for k, x in vars(cls).items() if isinstance(x, dataclasses.Field)}
        cls.described = cls.described | own
        for name in own:
            setattr(cls, name, property(lambda record, key=name: record.get(key)))  # type: ignore[misc]

    def __new__(cls, pairs: Iterable[tuple[str, Any]] | None = None, /, **values: Any) -> Any:
        """`dataclasses.asdict` copies a dict as `type(record)(pairs)`, and must give plain data."""
        return super().__new__(cls) if pairs is None else dict(pairs, **values)

    def __init__(self, **values: Any) -> None:
        if unknown := values.keys() - self.described.keys():
            raise TypeError(f"{type(self).__name__} has no {', '.join(unknown)}")
        for name, field in self.described.items():
            if name in values:
                self[name] = values[name]
            elif field.default is dataclasses.MISSING and name not in self:
                raise TypeError(f"{type(self).__name__} lacks {name}")

    @classmethod
    def as_stored(cls, pairs: Iterable[tuple[str, Any]]) -> Self:
        """The keys are not checked: another release may have written others."""
        record = dict.__new__(cls)
        record.update(pairs)
        return record

    def changed(self, **values: Any) -> Self:
        record = self.as_stored(self.items())
        Record.__init__(record, **values)
        return record


# PyYAML knows a dict by its exact type, and would refuse a Record or tag it as a Python object.
with suppress(ImportError):
    from yaml.representer import Representer, SafeRepresenter

    for representer in SafeRepresenter, Representer:
        representer.add_multi_representer(Record, SafeRepresenter.represent_dict)


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(about,))
def described(owner: Class) -> Class:
    """A frozen dataclass whose fields are described by `about`."""
    return dataclasses.dataclass(frozen=True, kw_only=True)(owner)  # type: ignore[return-value]


@cache
def field_types(owner: type) -> Mapping[str, Any]:
    return get_type_hints(owner)


def revived(kind: Any, value: Any) -> Any:
    """Parsed JSON with Records wherever the type `kind` has them."""
    if value is None:
        return None
    if get_origin(kind) is list:
        return [revived(get_args(kind)[0], item) for item in value]
    if get_origin(kind) is dict:
        return {key: revived(get_args(kind)[1], item) for key, item in value.items()}
    if isinstance(kind, type) and issubclass(kind, Record):
        if not isinstance(value, Mapping):
            raise TypeError(f"{kind.__name__} is not an object")
        types = field_types(kind)
        return kind.as_stored((key, revived(types.get(key), x)) for key, x in value.items())
    if type(None) in get_args(kind):
        return revived(get_args(kind)[0], value)
    return value


def given(**values: Any) -> Json:
    """Those that are not None: for fields that should then have no key."""
    return {name: value for name, value in values.items() if value is not None}
