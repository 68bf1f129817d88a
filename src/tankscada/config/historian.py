"""The table [historian]."""

from tankscada.core.settings import Period, Settings


class HistorianSettings(Settings):
    retention: Period | None = None  # keep everything unless given
