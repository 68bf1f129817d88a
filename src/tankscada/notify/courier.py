"""A program of its own, which hands one message to Apprise. `sending.py` runs it.

Apprise blocks, has no way to cut short a server that answers byte by byte, and it and urllib3 log
URLs. In a process of its own it can be ended, and its logs go nowhere. It reads a JSON request and
prints a JSON line for each finding. What it prints is in our own words, so it holds no secret.
"""

import json
import logging
import os
import re
import smtplib
import socket
import ssl
import sys
import threading
from collections.abc import Callable
from typing import Any

from apprise import Apprise, AppriseAsset, NotifyBase, NotifyFormat, NotifyType, OverflowMode

_TYPES = {"urgent": NotifyType.FAILURE, "high": NotifyType.FAILURE, None: NotifyType.INFO}
_VERBATIM = ("E-Mail", "JSON", "XML", "Form")  # services that render no chat markup
_MARKUP = re.compile(r"@(?=[\w*])|<(?=[@!#/A-Za-z])|\](?=\()")  # mentions, tags and links
_UNUSABLE = "Apprise cannot use this URL; see its page for the service"
_CAUSES: tuple[tuple[type[BaseException], str], ...] = (
    (ConnectionRefusedError, "the connection was refused"),
    (socket.gaierror, "the server's name was not found"),
    (TimeoutError, "the server did not answer"),
    (ssl.SSLCertVerificationError, "the server's certificate is not trusted"),
    (ssl.SSLError, "TLS failed; check the port and the mode"),
    (smtplib.SMTPAuthenticationError, "the login was refused"),
    (smtplib.SMTPRecipientsRefused, "the server refused the address"),
    (smtplib.SMTPNotSupportedError, "the server does not offer TLS or a login"),
    (smtplib.SMTPServerDisconnected, "the server hung up"),
    (ConnectionError, "the server hung up"),
)


class _Witness(logging.Handler):
    """Apprise returns only True or False. Why it failed shows in its log."""

    def __init__(self, tell: Callable[..., None]) -> None:
        super().__init__()
        self._tell = tell
        self.cause = ""

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage() if record.levelno >= logging.WARNING else str(record.msg)
        error = sys.exception()  # it logs while it handles the error
        if error and (record.levelno >= logging.WARNING or text.startswith("Socket Exception")):
            self.cause = _in_our_words(error)
        elif text.startswith("SMTP recipient"):  # the mail went to its other addresses
            self.cause = "the server refused the address"
            self._tell(arrived=True)
        elif record.levelno >= logging.WARNING and (status := re.search(r"error=(\d{3})\b", text)):
            self.cause = f"the server answered HTTP {status[1]}"


def _in_our_words(error: BaseException) -> str:
    chain = [error]
    while (cause := chain[-1].__cause__ or chain[-1].__context__) and cause not in chain:
        chain.append(cause)
    for kind, words in _CAUSES:
        if any(isinstance(each, kind) for each in chain):
            return words
    if isinstance(error, smtplib.SMTPResponseException):
        return f"the server answered SMTP {error.smtp_code}"
    number = next((each.errno for each in chain if isinstance(each, OSError) and each.errno), 0)
    return os.strerror(number).lower() if number else f"it failed ({type(error).__name__})"


def load(url: str) -> NotifyBase | None:
    asset = AppriseAsset(interpret_emojis=False)
    asset.app_id = asset.app_desc = "tankscada"
    try:
        service = Apprise.instantiate(url, asset=asset)
    except Exception:  # each service has a parser of its own
        return None
    return None if getattr(service, "invalid_targets", None) else service


def deliver(service: NotifyBase, request: dict[str, Any], tell: Callable[..., None]) -> str:
    """Returns why it failed, or "". Tells `arrived` as soon as any address has the message."""
    title, body = request["title"], request["body"]
    if str(service.service_name) not in _VERBATIM:
        title, body = (_MARKUP.sub("\\g<0>\u200b", text) for text in (title, body))
    # With Apprise's 4 s, a slow server would get the message, and then get it again.
    service.socket_connect_timeout = service.socket_read_timeout = request["timeout"]
    service.mark_delivered = lambda *_, **__: tell(arrived=True)  # type: ignore[method-assign]

    logger, witness = logging.getLogger("apprise"), _Witness(tell)
    logger.setLevel(logging.DEBUG)
    logger.propagate = False
    logger.addHandler(witness)
    try:  # the service's own `notify` makes one try, whatever the URL says of retries
        sent = service.notify(
            title=title,
            body=body,
            notify_type=_TYPES.get(request["priority"], NotifyType.WARNING),
            body_format=NotifyFormat.TEXT,
            overflow=OverflowMode.TRUNCATE,
        )
    except Exception as error:
        return _in_our_words(error)
    finally:
        logger.removeHandler(witness)
    if sent:
        tell(arrived=True)
    return "" if sent else witness.cause or "the service did not take the message"


def _print(**finding: object) -> None:
    os.write(1, f"\n{json.dumps(finding)}\n".encode())


def _give_up(timeout: float) -> None:
    try:
        _print(problem=f"no answer within {timeout:g} s")
    finally:
        os._exit(0)


def main() -> None:
    request = json.load(sys.stdin)
    if "check" in request:
        urls = request["check"].items()
        _print(unusable={name: _UNUSABLE for name, url in urls if load(url) is None})
    elif (service := load(request["url"])) is None:
        _print(problem=_UNUSABLE)
    else:  # by its own timer, it also ends if the gateway has been killed
        timer = threading.Timer(request["timeout"], _give_up, [request["timeout"]])
        timer.daemon = True
        timer.start()
        _print(problem=deliver(service, request, _print))
    os._exit(0)  # a service may have left threads behind


if __name__ == "__main__":
    main()
