"""Who gets in, and as what. OPC UA and the web page both ask here."""

import asyncio
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tankscada.access.accounts import LONGEST_PASSWORD, Accounts
from tankscada.access.certificates import Certificates
from tankscada.access.clients import Clients
from tankscada.access.login_trail import LoginTrail
from tankscada.access.pki.facts import Certificate, der, named
from tankscada.access.pki.formats import split_chain
from tankscada.access.pki.validation import Fault, Purpose
from tankscada.config.plant import Plant
from tankscada.core.clock import Clock, SystemClock
from tankscada.core.errors import TankscadaError
from tankscada.core.hosts import is_loopback
from tankscada.core.users import Role, User

log = logging.getLogger(__name__)

ANONYMOUS = "anonymous"
FREE_TRIES = 5  # for one name from one address
FREE_TRIES_AN_ADDRESS = 20  # for all names together
LONGEST_WAIT = 60.0
FORGET_AFTER = 900.0
MOST_LOGINS_WAITING = 32
MOST_REMEMBERED = 10_000
ACCOUNT_CHANGED = "the account was changed or removed"


class LoginRefused(Exception):
    """`retry_after` is above 0 when the password was not even looked at.

    `cause` is the check that a user's certificate failed.
    """

    def __init__(self, reason: str, retry_after: float = 0.0, cause: str = "") -> None:
        super().__init__(reason)
        self.retry_after, self.cause = retry_after, cause


@dataclass(frozen=True, slots=True)
class _LoggedIn(User):
    password_hash: str = field(repr=False)


@dataclass(frozen=True, slots=True)
class _Certified(User):
    stored: bytes = field(repr=False)  # what the account held at the login
    chain: tuple[Certificate, ...] = field(repr=False)


class Access:
    """The rules for one gateway, which depend on where it listens."""

    def __init__(self, data_dir: Path, plant: Plant, host: str, clock: Clock | None = None) -> None:
        self.accounts = Accounts(data_dir)
        self.clients = Clients()
        self.on_loopback = is_loopback(host)
        # Reverse connect puts a gateway on the network, wherever it listens.
        self.private = self.on_loopback and not plant.opcua.calls_other_machines
        self._may_be_open = self.private and plant.simulated
        reading = plant.gateway.anonymous_read
        self._anonymous_read = self.private if reading is None else reading
        self.clock = clock or SystemClock()
        self._certificates = Certificates(
            data_dir, require_crl=plant.opcua.require_crl, clock=self.clock
        )
        self._failures: dict[tuple[str, ...], tuple[int, float]] = {}  # count, and the last one
        self._turn = asyncio.Lock()
        self._waiting = 0

    def anonymous(self) -> User | None:
        """What a client is with no login; None if it is kept out."""
        if self._may_be_open and self._anonymous_read and self.accounts.never_had_users():
            return User(ANONYMOUS, Role.ENGINEER)
        return self.onlooker()

    def onlooker(self) -> User | None:
        """What a client is whose login has ended: never more than any login was."""
        return User(ANONYMOUS, Role.VIEWER) if self._anonymous_read else None

    def current(self, user: User) -> User | None:
        """Ask before each request. None once the login has ended."""
        if not isinstance(user, _LoggedIn | _Certified):
            return self.anonymous()
        return None if self.why_ended(user) else user

    def why_ended(self, user: User) -> str:
        """A login lasts, and this is "", while its role and what it was made with stay good."""
        try:
            account = self.accounts.all().get(user.name)
        except TankscadaError:
            account = None
        if account and account.role is user.role:
            if isinstance(user, _LoggedIn) and user.password_hash == account.password_hash:
                return ""
            if isinstance(user, _Certified) and user.stored == account.certificate:
                objection = self._certificates.recheck(user.chain, Purpose.USER)
                return f"the user's certificate {objection.why}" if objection else ""
        return ACCOUNT_CHANGED

    def login_by_certificate(self, presented: Sequence[Certificate]) -> User:
        """The caller has seen proof that the client holds the key. There is nothing to guess."""
        try:
            account = self.accounts.all().get(self.accounts.name_with(der(presented[0])))
        except TankscadaError as error:
            log.error("%s", error)
            raise LoginRefused("the gateway cannot read its users") from None
        if not account:
            mend = "give it to one with `tankscada user certificate NAME FILE`"
            why = f"no user has the certificate {named(presented[0])}; {mend}"
            raise LoginRefused(why, cause=Fault.UNTRUSTED.value)
        # The account's own chain only: what a client adds could hide a revocation.
        chain = tuple(split_chain(account.certificate))
        if objection := self._certificates.examine(chain, Purpose.USER):
            why = f"the user's certificate {objection.why}"
            raise LoginRefused(why, cause=objection.fault.value)
        return _Certified(account.name, account.role, account.certificate, chain)

    async def login(
        self,
        name: str,
        password: str,
        address: str,
        trail: LoginTrail | None = None,
        *,
        each_request: bool = False,
    ) -> User:
        """`address` is the client's host, with no port. Hashing runs off the event loop."""
        try:
            user = await self._verify(name, password, address)
        except LoginRefused as refusal:
            if trail:
                why = "too many tries" if refusal.retry_after else str(refusal)
                trail.refused(self.accounts.name_of(name[:64]), address, why)
            raise
        if trail:
            trail.logged_in(user.name, address, each_request=each_request)
        return user

    async def _verify(self, name: str, password: str, address: str) -> User:
        if self._waiting >= MOST_LOGINS_WAITING:
            raise LoginRefused("too many logins at once", retry_after=1.0)
        name = name[:64]
        keys = {(address, name.casefold()): FREE_TRIES, (address,): FREE_TRIES_AN_ADDRESS}
        self._waiting += 1
        try:
            async with self._turn:
                if (wait := max(self._wait(key, free) for key, free in keys.items())) > 0:
                    raise LoginRefused(f"too many failed logins; wait {wait:.0f} s", wait)
                attempt = password[: LONGEST_PASSWORD + 1]
                if account := await asyncio.to_thread(self.accounts.verify, name, attempt):
                    self._failures.pop((address, name.casefold()), None)
                    return _LoggedIn(account.name, account.role, account.password_hash)
                for key in keys:
                    self._count_failure(key)
                raise LoginRefused("wrong user name or password")
        except TankscadaError as error:
            log.error("%s", error)
            raise LoginRefused("the gateway cannot read its users") from None
        finally:
            self._waiting -= 1

    def describe(self) -> str:
        """One line for the start-up message."""
        anonymous = self.anonymous()
        if anonymous and anonymous.role is Role.ENGINEER:
            return (
                "no users yet: an anonymous client on this machine may do all that an engineer can"
                " (`tankscada user add` ends that)"
            )
        rule = "writing needs a login" if anonymous else "reading and writing need a login"
        return rule if self.accounts.all() else f"{rule}; make one with `tankscada user add`"

    def _wait(self, key: tuple[str, ...], free_tries: int) -> float:
        count, last = self._failures.get(key, (0, 0.0))
        if count < free_tries:
            return 0.0
        return last + min(2.0 ** min(count - free_tries, 10), LONGEST_WAIT) - self.clock.monotonic()

    def _count_failure(self, key: tuple[str, ...]) -> None:
        now = self.clock.monotonic()
        count, last = self._failures.pop(key, (0, now))
        self._failures[key] = (count + 1 if now - last < FORGET_AFTER else 1, now)
        if len(self._failures) > MOST_REMEMBERED:
            del self._failures[next(iter(self._failures))]
