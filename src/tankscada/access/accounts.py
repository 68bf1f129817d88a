"""Users, with their Argon2 hashes and certificates, in a file that can change at any time."""

import json
import re
import secrets
import unicodedata
from base64 import b64decode, b64encode
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from tankscada.access.pki.formats import split_chain
from tankscada.core.errors import InputError, TankscadaError, spelled_as, unknown
from tankscada.core.files import save_atomically
from tankscada.core.locks import locked
from tankscada.core.users import Role

FORMAT = 1
SHORTEST_PASSWORD = 8
LONGEST_PASSWORD = 1024
RESERVED_NAMES = ("anonymous", "script")  # the audit trail gives these a meaning

# One lane, so that a login leaves the other cores to the scan.
_hasher = PasswordHasher(parallelism=1)


@dataclass(frozen=True)
class Account:
    """A user, who may have a password, a certificate or both."""

    name: str
    role: Role
    password_hash: str
    certificate: bytes = b""  # DER, followed by any issuers that came with it


class Accounts:
    """The file users.json, as it is at each call."""

    def __init__(self, data_dir: Path) -> None:
        self._path = data_dir / "users.json"
        self._stamp: tuple[int, ...] = ()
        self._accounts: dict[str, Account] = {}
        self._file_was_seen = False

    def never_had_users(self) -> bool:
        """Removing the last user leaves the file, and deleting that counts only at a restart."""
        with suppress(TankscadaError):
            self.all()
        return not self._file_was_seen

    def all(self) -> dict[str, Account]:
        """Reads the file again whenever it has changed."""
        try:
            status = self._path.stat()
            self._file_was_seen = True
            if (stamp := (status.st_ino, status.st_mtime_ns, status.st_size)) != self._stamp:
                self._accounts, self._stamp = _parse(self._path.read_bytes()), stamp
        except FileNotFoundError:
            self._accounts, self._stamp = {}, ()
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            self._file_was_seen = True  # a damaged file must not open the door
            raise TankscadaError(f"{self._path}: cannot be read ({error})") from None
        return self._accounts

    def add(
        self,
        name: str,
        role: Role,
        password: str | None,
        *,
        certificate: bytes = b"",
        replace: bool = False,
    ) -> Account:
        """A user who is replaced keeps the password or the certificate that is not given."""
        if not re.fullmatch(r"[^\s\x00-\x1f]{1,64}", name) or name.casefold() in RESERVED_NAMES:
            reserved = " or ".join(RESERVED_NAMES)
            raise InputError(f"a user's name is 1 to 64 characters with no space, not {reserved}")
        wants_password = password is not None or not certificate
        if wants_password and not SHORTEST_PASSWORD <= len(password or "") <= LONGEST_PASSWORD:
            raise InputError(f"a password has {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters")
        password_hash = _hasher.hash(_normalised(password)) if password else ""
        with self._editing() as accounts:
            name = spelled_as(name, accounts)
            if name in accounts and not replace:
                raise InputError(f'user "{name}" exists; --replace sets a new role and password')
            old = accounts.get(name, Account(name, role, ""))
            accounts[name] = Account(
                name, role, password_hash or old.password_hash, certificate or old.certificate
            )
        return accounts[name]

    def set_certificate(self, name: str, certificate: bytes) -> None:
        """b"" takes it away."""
        with self._editing() as accounts:
            if not (old := accounts.get(spelled_as(name, accounts))):
                raise InputError(unknown("user", name, accounts))
            accounts[old.name] = Account(old.name, old.role, old.password_hash, certificate)

    def remove(self, name: str) -> None:
        with self._editing() as accounts:
            if not accounts.pop(spelled_as(name, accounts), None):
                raise InputError(unknown("user", name, accounts))

    def name_of(self, typed: str) -> str:
        """The account's own spelling, or "" if there is no such account."""
        with suppress(TankscadaError):
            accounts = self.all()
            if (name := spelled_as(typed, accounts)) in accounts:
                return name
        return ""

    def name_with(self, certificate: bytes) -> str:
        """Of the account that has this certificate, or ""."""
        with suppress(TankscadaError):
            for account in self.all().values():
                # DER begins with its own length, so only the whole certificate matches.
                if certificate and account.certificate.startswith(certificate):
                    return account.name
        return ""

    def verify(self, name: str, password: str) -> Account | None:
        """Slow by design, and as slow for a name that does not exist."""
        accounts = self.all()
        account = accounts.get(spelled_as(name, accounts))
        stored = account.password_hash if account else ""
        try:
            _hasher.verify(stored or _decoy(), _normalised(password))
        except (VerificationError, InvalidHashError):
            return None
        return account if stored else None

    @contextmanager
    def _editing(self) -> Iterator[dict[str, Account]]:
        with locked(self._path.with_suffix(".lock"), wait=True):
            accounts = dict(self.all())
            yield accounts
            _check_certificates_differ(accounts)
            users = {name: _as_stored(account) for name, account in accounts.items()}
            content = json.dumps({"format": FORMAT, "users": users}, indent=2)
            save_atomically(self._path, content.encode(), private=True)
            self._file_was_seen = True


def _check_certificates_differ(accounts: dict[str, Account]) -> None:
    holders: dict[object, str] = {}
    for name, account in accounts.items():
        for certificate in split_chain(account.certificate)[:1]:
            if (other := holders.setdefault(certificate, name)) != name:
                raise InputError(f'"{other}" and "{name}" cannot have the same certificate')


def _as_stored(account: Account) -> dict[str, str]:
    """An earlier release reads this too, and lets nobody in with an empty hash."""
    stored = {"role": str(account.role), "hash": account.password_hash}
    if account.certificate:
        stored["certificate"] = b64encode(account.certificate).decode()
    return stored


def _parse(content: bytes) -> dict[str, Account]:
    stored = json.loads(content)
    if stored["format"] > FORMAT:
        raise ValueError("a newer tankscada wrote it")
    return {
        name: Account(
            name, Role[user["role"].upper()], user["hash"], b64decode(user.get("certificate", ""))
        )
        for name, user in stored["users"].items()
    }


def _normalised(password: str) -> bytes:
    """Keyboards differ in how they compose an accented letter."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


@cache
def _decoy() -> str:
    return _hasher.hash(secrets.token_bytes())
