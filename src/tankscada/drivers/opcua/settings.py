"""The table of an OPC UA device."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from tankscada.core.settings import SettingError
from tankscada.drivers.wiring import ChannelSettings, DeviceSettings

DEFAULT_PORT = 4840
_NODE = re.compile(
    r"(?is)(?:ns=(?P<index>\d{1,5});|nsu=(?P<uri>[^;]+);)? *"
    r"(?P<identifier>i=\d{1,10}|s=.+|g=[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|b=[\w+/]+=*)"
)


def parse_node(text: str) -> tuple[int | str, str]:
    """A NodeId's namespace, as an index or a URI, and its identifier, such as "s=Tank.Level"."""
    parts = _NODE.fullmatch(text.strip())
    if not parts or int(parts["index"] or 0) > 0xFFFF:
        example = '"ns=3;s=Tank.Level" or "nsu=urn:plc;i=1001"'
        raise ValueError(f'"{text}" is not a NodeId such as {example}')
    identifier = parts["identifier"][0].lower() + parts["identifier"][1:]
    if identifier.startswith("i") and int(identifier[2:]) >= 2**32:
        raise ValueError(f'"{text}" has too large a number')
    uri = parts["uri"] and re.sub("(?i)%3B", ";", parts["uri"]).replace("%25", "%")
    return uri or int(parts["index"] or 0), identifier


def _node(text: str) -> str:
    parse_node(text)
    return text


def _url(text: str) -> str:
    parts = urlsplit(text.strip())
    if parts.scheme != "opc.tcp" or not parts.hostname:
        raise ValueError('should be like "opc.tcp://192.0.2.10:4840"')
    if "@" in text:
        raise ValueError("should hold no login: give user and password_env")
    port = "" if parts.port else f":{DEFAULT_PORT}"
    return parts._replace(netloc=parts.netloc + port).geturl()


class Variable(ChannelSettings):
    node: Annotated[str, AfterValidator(_node)]


class OutputVariable(Variable):
    readback: bool = True  # false for a node that does not show what was written


class OpcUaSettings(DeviceSettings):
    url: Annotated[str, AfterValidator(_url)]
    security: Literal["none", "sign", "encrypt"] = "none"
    # Unless given, the best that the server offers.
    policy: Literal["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"] | None = None
    certificate: str | None = None  # with `key`, in place of the gateway's own
    key: str | None = None
    user: str | None = None
    password_env: str | None = None  # a plant file is stored with each run, so it holds no secret
    user_certificate: str | None = None  # with `user_key`, in place of a user's name
    user_key: str | None = None
    inputs: dict[str, Variable] = Field(default_factory=dict)
    outputs: dict[str, OutputVariable] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for pair in (("certificate", "key"), ("user_certificate", "user_key")):
            for one, other in (pair, pair[::-1]):
                if getattr(self, one) and not getattr(self, other):
                    raise SettingError(other, f"is missing, and {one} needs it")
        if self.password_env and not self.user:
            raise SettingError("user", "is missing, and password_env needs it")
        if self.user and self.user_certificate:
            raise SettingError("user_certificate", "give either this or user")
        if self.security == "none" and (self.policy or self.certificate):
            raise SettingError("security", 'should be "sign" or "encrypt" with a policy or key')
        taken: dict[tuple[int | str, str], str] = {}
        for name, output in self.outputs.items():
            if (other := taken.setdefault(parse_node(output.node), name)) != name:
                raise SettingError(f"outputs.{name}.node", f"is that of {other} as well")
        return self
