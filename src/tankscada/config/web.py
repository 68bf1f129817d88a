"""The table [web]."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tankscada.core.settings import SettingError, Settings


class WebSettings(Settings):
    enabled: bool = True
    host_names: tuple[str, ...] = ()  # by which browsers may reach it, besides its addresses
    certificate: str | None = None  # PEM files, for HTTPS
    key: str | None = None
    large_step: Annotated[float, Field(ge=0, le=100)] = 10.0  # % of a range: more is asked about

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.certificate is None) != (self.key is None):
            raise SettingError("key", "HTTPS needs both certificate and key")
        return self
