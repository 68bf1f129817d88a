"""Who is behind a request: a cookie, a bearer token, HTTP Basic, or nobody."""

import secrets
from base64 import b64decode
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from pydantic import BaseModel
from starlette.requests import HTTPConnection

from tankscada.access.login_trail import LoginTrail
from tankscada.access.policy import ACCOUNT_CHANGED, ANONYMOUS, Access, LoginRefused
from tankscada.core.users import User
from tankscada.runtime.live import LivePlant

VIA = "web"
IDLE_TIMEOUT = 12 * 3600.0  # an open page is never idle
MOST_LOGINS = 1000

router = APIRouter(prefix="/api", tags=["Logins"])


@dataclass
class _Login:
    user: User
    address: str
    used: float


class Logins:
    def __init__(self, access: Access, live: LivePlant) -> None:
        self._access, self._clock = access, live.clock
        self._trail = LoginTrail(VIA, live.clock, live.journal)
        self._open: dict[str, _Login] = {}  # least recently used first

    async def verify(
        self, connection: HTTPConnection, name: str, password: str, *, each_request: bool = False
    ) -> User:
        try:
            return await self._access.login(
                name, password, _address(connection), self._trail, each_request=each_request
            )
        except LoginRefused as refusal:
            if wait := refusal.retry_after:
                raise HTTPException(429, str(refusal), {"Retry-After": f"{wait + 1:.0f}"}) from None
            raise HTTPException(401, str(refusal)) from None

    def begin(self, connection: HTTPConnection, user: User) -> str:
        if len(self._open) >= MOST_LOGINS:
            del self._open[next(iter(self._open))]
        token = secrets.token_urlsafe(32)
        self._open[token] = _Login(user, _address(connection), self._clock.monotonic())
        return token

    def end(self, connection: HTTPConnection) -> None:
        if login := self._open.pop(_token(connection), None):
            self._trail.logged_out(login.user.name, _address(connection))

    def user(self, connection: HTTPConnection) -> User | None:
        token, now = _token(connection), self._clock.monotonic()
        if login := self._open.pop(token, None):
            is_idle = now - login.used >= IDLE_TIMEOUT
            if not is_idle and self._access.current(login.user):
                login.used, self._open[token] = now, login
                return login.user
            why = "it was idle" if is_idle else ACCOUNT_CHANGED
            self._trail.ended(login.user.name, login.address, why)
        if "authorization" in connection.headers:
            return None
        return self._access.onlooker() if token else self._access.anonymous()


def _address(connection: HTTPConnection) -> str:
    return connection.client.host if connection.client else ""


def _cookie_name(connection: HTTPConnection) -> str:
    """Browsers share cookies between the ports of one host."""
    return f"tankscada-{connection.url.port or 0}"


def _token(connection: HTTPConnection) -> str:
    bearer = connection.headers.get("authorization", "").partition(" ")[2]
    return bearer or connection.cookies.get(_cookie_name(connection), "")


async def _current_user(request: Request) -> User:
    logins: Logins = request.app.state.logins
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        try:
            name, _, password = b64decode(credentials).decode().partition(":")
        except ValueError:
            raise HTTPException(401, "the Authorization header is not valid") from None
        return await logins.verify(request, name, password, each_request=True)
    if user := logins.user(request):
        return user
    raise HTTPException(401, "log in first")


CurrentUser = Annotated[User, Depends(_current_user)]
LOGGED_IN = [Depends(_current_user)]


class Credentials(BaseModel):
    name: str
    password: str


class Who(BaseModel):
    name: str
    role: str
    anonymous: bool
    token: str | None = None

    @classmethod
    def of(cls, user: User, token: str | None = None) -> "Who":
        return cls(
            name=user.name, role=str(user.role), anonymous=user.name == ANONYMOUS, token=token
        )


@router.post("/login")
async def log_in(credentials: Credentials, request: Request, response: Response) -> Who:
    """Sets a cookie. A script sends the token as `Authorization: Bearer` instead."""
    logins: Logins = request.app.state.logins
    user = await logins.verify(request, credentials.name, credentials.password)
    token, secure = logins.begin(request, user), request.url.scheme == "https"
    response.set_cookie(
        _cookie_name(request), token, httponly=True, samesite="strict", secure=secure
    )
    return Who.of(user, token)


@router.post("/logout", status_code=204)
async def log_out(request: Request, response: Response) -> None:
    request.app.state.logins.end(request)
    response.delete_cookie(_cookie_name(request))


@router.get("/me")
async def me(user: CurrentUser) -> Who:
    return Who.of(user)
