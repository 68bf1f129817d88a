"""The table [notify]. Its errors never repeat a value, which may be a secret."""

from collections.abc import Mapping
from typing import Annotated, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, PlainValidator, field_validator, model_validator

from tankscada.config.instruments import AnyCasePriority, Name
from tankscada.config.notify_urls import check_url
from tankscada.core.events import Priority
from tankscada.core.settings import Duration, Period, SettingError, Settings

MOST_RECIPIENTS = 16
DAY = 24 * 3600
_LAYOUT = 'each recipient is a table, such as [notify.recipients.operator] with url = "..."'


def _time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError('should be a time zone, such as "Europe/Berlin" or "UTC"') from None
    return name


class RecipientSettings(Settings):
    url: Annotated[str, PlainValidator(check_url)]  # Apprise's, with ${NAME} for each secret
    priority: AnyCasePriority = Priority.HIGH  # the least that is sent
    delay: Annotated[Duration, Field(le=DAY)] = 0.0  # for which it must stay unacknowledged
    returned: bool = True  # false drops an alarm that returns to normal within the delay


class NotifySettings(Settings):
    recipients: dict[Name, RecipientSettings]
    digest_period: Annotated[Period, Field(ge=10, le=DAY)] = 120.0  # between messages in a flood
    repeat_after: Annotated[Duration, Field(le=DAY)] = 900.0  # for an alarm that chatters
    timeout: Annotated[Period, Field(le=300)] = 30.0  # for one try
    time_zone: Annotated[str, AfterValidator(_time_zone)] | None = None  # else the machine's

    @model_validator(mode="before")
    @classmethod
    def _no_stray_urls(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            raise SettingError("", f"should be a table: {_LAYOUT}")
        _refuse_stray_urls(table, ())
        return table

    @field_validator("recipients", mode="before")
    @classmethod
    def _a_table_each(cls, recipients: Any) -> Any:
        each = recipients.values() if isinstance(recipients, Mapping) else ()
        if not each or not all(isinstance(recipient, Mapping) for recipient in each):
            raise ValueError(_LAYOUT)
        if len(each) > MOST_RECIPIENTS:
            raise ValueError(f"there are {len(each)}, and the limit is {MOST_RECIPIENTS}")
        return recipients


def _refuse_stray_urls(value: object, path: tuple[str, ...]) -> None:
    """The usual error for a misplaced URL would quote it, password and all."""
    match [part.casefold() for part in path]:
        case ["recipients", _, "url"]:
            return
    if isinstance(value, Mapping) and not any("://" in str(key) for key in value):
        for key, item in value.items():
            _refuse_stray_urls(item, (*path, str(key)))
    elif "://" in str(value):
        raise SettingError(".".join(path), f"is not the place for a URL: {_LAYOUT}")
