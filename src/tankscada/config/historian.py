"""The table [historian]."""

from typing import Annotated

from pydantic import Field

from tankscada.core.settings import Period, Positive, Settings


class HistorianSettings(Settings):
    retention: Annotated[Period, Field(ge=3600)] | None = None  # keep everything unless given
    spool_megabytes: Positive = 1024.0
