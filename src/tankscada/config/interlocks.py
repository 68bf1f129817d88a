"""The table [interlocks]."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from tankscada.config.instruments import ExpressionText, OutputSettings
from tankscada.core.settings import Duration, SettingError, Settings

LONGEST_BYPASS = 24 * 3600.0


class InterlockSettings(Settings):
    description: str = ""
    when: ExpressionText
    output: str | None = None
    outputs: dict[str, float | None] = Field(default_factory=dict)  # a list, or each one's value
    value: float | None = None  # each output's safe value unless given
    delay: Duration = 0.0
    on_bad: Literal["ignore", "trip"] = "ignore"
    max_bypass: Annotated[Duration, Field(le=LONGEST_BYPASS)] = 3600.0  # 0 forbids it

    @model_validator(mode="before")
    @classmethod
    def _several_under_either_key(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and "outputs" not in table:
            several = isinstance(table.get("output"), list | Mapping)
            return {"outputs" if several and k == "output" else k: v for k, v in table.items()}
        return table

    @field_validator("outputs", mode="before")
    @classmethod
    def _from_names(cls, given: Any) -> Any:
        if isinstance(given, str):
            return {given: None}
        return dict.fromkeys(map(str, given)) if isinstance(given, list) else given

    @model_validator(mode="after")
    def _forces_something(self) -> Self:
        if self.output is None and not self.outputs:
            raise SettingError("output", "is missing")
        return self

    def values(self, outputs: Mapping[str, OutputSettings]) -> dict[str, float]:
        """What a trip forces each of its outputs to."""
        named = ({} if self.output is None else {self.output: None}) | self.outputs
        return {
            name: next(v for v in (value, self.value, outputs[name].safe_value) if v is not None)
            for name, value in named.items()
        }
