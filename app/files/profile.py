"""A profile: the options for one kind of file, saved as TOML, so that tomorrow's file needs none."""

import tomllib
from collections.abc import Mapping
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import tomli_w
from pydantic import BaseModel, ConfigDict, ValidationError

from ...schemas.names import did_you_mean, quoted
from ..catalogue.places import zone
from .options import PARAMETERS, InvalidOption, ReadOptions, Unreadable, read_option
from .text import Text

_FORMAT = 1
_MOST_BYTES = 2**16


class _Profile(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format: Literal[1] = _FORMAT
    product: str = ""
    contributor: str = ""
    location: str = ""
    timezone: str = ""
    encoding: str = ""
    decimal: str = ""
    date_order: str = ""
    repeated_time: str = ""
    sheet: str = ""
    price_scale: Decimal | None = None
    series: str = ""
    columns: dict[str, str] = {}
    where: dict[str, str | int | list[str | int]] = {}


def read_profile(text: str) -> ReadOptions:
    """Raises InvalidOption, naming the setting."""
    try:
        profile = _Profile.model_validate(tomllib.loads(text.removeprefix("\ufeff"), parse_float=Decimal))
        settings = profile.model_dump(exclude_defaults=True, exclude={"format", "columns", "where"})
        given = {name: [str(setting)] for name, setting in settings.items()}
        given["column"] = list(map("=".join, profile.columns.items()))
        given["where"] = [
            f"{heading}={value}"
            for heading, values in profile.where.items()
            for value in (values if isinstance(values, list) else [values])
        ]
        options = ReadOptions(**dict(read_option(name, texts) for name, texts in given.items()))
        zone(options.timezone)
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        if fault["type"] == "extra_forbidden":
            hint = did_you_mean(name, _Profile.model_fields)
            raise InvalidOption(f"a profile has no setting {quoted(name)}{hint}") from None
        raise InvalidOption(f"the profile's {name!r} is wrong: {fault['msg']}") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InvalidOption(f"the profile is not TOML: {error}") from None
    except ValueError as error:
        raise InvalidOption(f"in the profile, {error}") from None
    return options


def write_profile(options: ReadOptions) -> str:
    settings: dict[str, Any] = {"format": _FORMAT} | options.stated()
    if options.price_scale:
        settings["price_scale"] = str(options.price_scale)
    if options.where:
        settings["where"] = {heading: [v for h, v in options.where if h == heading] for heading, _ in options.where}
    return tomli_w.dumps(settings)


def load_profile(path: str | PathLike[str]) -> ReadOptions:
    """Raises InvalidOption, naming the file."""
    try:
        with open(path, "rb") as file:
            if file.seek(0, 2) > _MOST_BYTES:
                raise InvalidOption(f"a profile may have {_MOST_BYTES >> 10} KB")
            return read_profile(Text(file).whole())
    except (OSError, Unreadable) as error:
        raise InvalidOption(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def save_profile(path: str | PathLike[str], options: ReadOptions) -> None:
    """Raises InvalidOption, naming the file."""
    try:
        Path(path).write_bytes(write_profile(options).encode())
    except (OSError, UnicodeError) as error:
        raise InvalidOption(f"cannot write {path}: {getattr(error, 'strerror', None) or error}") from None


def with_profile(query: Mapping[str, Any]) -> dict[str, Any]:
    """The upload route's parameters, from a program's keywords, of which `profile` and `save_profile` are paths."""
    others = dict(query)
    source, target = others.pop("profile", None), others.pop("save_profile", None)
    given = {name: others.pop(name) for name in PARAMETERS if others.get(name)}
    stated = dict(
        read_option(name, each if isinstance(each, list | tuple) else [str(each)]) for name, each in given.items()
    )
    options = (load_profile(source) if source else ReadOptions()).overridden(stated)
    if target:
        save_profile(target, options)
    return others | options.to_query()
