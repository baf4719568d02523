"""The base of every table of settings."""

import difflib
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from qhlib.errors import InputError


class Settings(BaseModel):
    """Immutable settings that refuse an unknown name, and offer the nearest valid one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown(cls, given: Any) -> Any:
        for name in given if isinstance(given, dict) else ():
            if name not in cls.model_fields:
                nearest = difflib.get_close_matches(name, list(cls.model_fields), n=1, cutoff=0)[0]
                raise ValueError(f"unknown setting {name!r}; the nearest valid name is {nearest!r}")
        return given

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """The settings that a caller gave as keywords. Raises InputError, naming each one at fault."""
        try:
            return cls.model_validate(dict(given))
        except ValidationError as error:
            raise InputError(f"{explain(error)}.") from None

    def overridden(self, given: Mapping[str, Any]) -> Self:
        """These settings with the `given` ones in their place. None leaves a setting as it is."""
        changes = {name: x for name, x in given.items() if x is not None or name not in type(self).model_fields}
        return self.of(dict(self) | changes)


def explain(error: ValidationError) -> str:
    """Each setting at fault, and why."""
    problems = [(".".join(map(str, each["loc"])), each["msg"].removeprefix("Value error, ")) for each in error.errors()]
    return "; ".join(f"{where}: {why}" if where else why for where, why in problems)
