"""The base of every table of settings."""

import difflib
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator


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
