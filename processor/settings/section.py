"""What every section of the settings has in common."""

from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator


def setting(default: Any, description: str, **limits: Any) -> Any:
    """Declares a setting. The manual shows `description`; `limits` are pydantic's, such as `ge`."""
    return Field(default, description=description, **limits)


class Section(BaseModel):
    """An immutable group of settings. It refuses unknown names, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _accept_choice_in_any_case(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str):
            for choice in _choices(cls.model_fields[str(info.field_name)].annotation):
                if choice.lower() == value.lower():
                    return choice
        return value


def _choices(annotation: Any) -> Iterator[str]:
    """The strings of every `Literal` in a type."""
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
        return
    for member in get_args(annotation):
        yield from _choices(member)
