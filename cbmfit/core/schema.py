"""The base of every validated, immutable record, and plain wording for what is wrong with one."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, NoReturn, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from cbmfit.core.errors import InputError, suggest

V = TypeVar("V")
R = TypeVar("R", bound=BaseModel)
MAX_ERRORS = 100_000
"""Beyond this many errors, pydantic would take long to list even the first few."""


class FrozenDict(dict[str, V]):
    """A dict that cannot be changed and, unlike a mapping proxy, can be sent to another process."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("this mapping cannot be changed")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


Table = Annotated[Mapping[str, V], AfterValidator(FrozenDict)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]


class Record(BaseModel):
    """An immutable record that refuses unknown keys, and suggests the nearest."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, value: Any) -> Any:
        if isinstance(value, Mapping):
            for key in value:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return value


def lowercased(value: Any) -> Any:
    """Return a word in lower case and without padding, and any other value as it is."""
    return value.strip().lower() if isinstance(value, str) else value


def validated(record: type[R], value: Any, source: str) -> R:
    """Return `value` as a `record`, or raise an error that names the source and each key at fault."""
    try:
        return record.model_validate(value)
    except ValidationError as error:
        if error.error_count() > MAX_ERRORS:
            raise InputError(f"{source}: {error.error_count():,} values are not of the form that is needed.") from None
        faults = []
        for fault in error.errors()[:5]:
            place = ".".join(map(str, fault["loc"]))
            if fault["type"] == "missing":
                text = "this key is missing"
            elif fault["type"] == "value_error":
                text = fault["msg"].removeprefix("Value error, ").rstrip(".")
            else:
                text = f"{fault['msg'].replace('Input should', 'must')}, not {fault['input']!r:.60}"
            faults.append(f"{place}: {text}" if place else text)
        raise InputError(f"{source}: {'; '.join(faults)}.") from None


def strict_json(value: Any) -> Any:
    """Return the value as plain dicts and lists, with infinity as the string "inf" and NaN as None."""
    if isinstance(value, Mapping):
        return {key: strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None if math.isnan(value) else str(float(value))
    return value
