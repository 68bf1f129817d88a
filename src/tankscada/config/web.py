"""The table [web]."""

from tankscada.core.settings import Settings


class WebSettings(Settings):
    enabled: bool = True
