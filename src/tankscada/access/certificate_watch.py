"""Warns in good time of whatever would stop a client, a device or a user getting in."""

import asyncio
import logging
import socket
from collections.abc import Callable, Iterator
from pathlib import Path

from tankscada.access.accounts import Accounts
from tankscada.access.certificates import Certificates
from tankscada.access.clients import printable
from tankscada.access.pki.facts import Certificate, named
from tankscada.access.pki.folders import Folders
from tankscada.access.pki.formats import read_bundle, split_chain
from tankscada.access.pki.hosts import hosts_in, is_everywhere, not_named
from tankscada.access.pki.inventory import Inventory, expiry
from tankscada.access.pki.own import OwnCertificate
from tankscada.config.plant import Plant
from tankscada.core.clock import Clock
from tankscada.core.errors import TankscadaError
from tankscada.core.events import SEVERITY, Event, EventKind, Priority
from tankscada.core.hosts import is_loopback

log = logging.getLogger(__name__)

SOURCE = "Certificates"
LOOK_EVERY = 60.0  # s
REPEAT_AFTER = 24 * 3600.0
MOST_AT_ONCE = 20


class Survey:
    """Looks over all the certificates of a data folder, and those that a plant file names."""

    def __init__(self, data_dir: Path, clock: Clock | None = None) -> None:
        self._certificates, self._accounts = Certificates(data_dir, clock=clock), Accounts(data_dir)
        self._folders = Folders(self._certificates.folder)
        self._now = self._certificates.clock.now

    def inventory(self) -> Inventory:
        return Inventory(self._folders, self._certificates.trust_list(), self._now())

    def warnings(self) -> list[str]:
        own = (*self._about_own("own", ""), *self._about_own("client", " --client"))
        return [*own, *self._about_users(), *self.inventory().warnings()]

    def warnings_for(self, plant: Plant, host: str) -> Iterator[str]:
        """Of what only a gateway knows: its plant file, and where it listens."""
        wanted = [host, *plant.opcua.host_names]
        if is_everywhere(host) and not plant.opcua.host_names:
            wanted.append(socket.gethostname())
        own = next(iter(_certificates_in(self._certificates.own_certificate)), None)
        if own and (missing := not_named(own, wanted)):
            flags = "".join(f" --host {each}" for each in missing)
            yield (
                f"The gateway's certificate does not name {', '.join(missing)}, so clients that"
                f" connect by that may refuse it. Run `tankscada cert {_renewal(own)}{flags}`"
            )
        for key, path in _named_in(plant):
            if not path.resolve().is_relative_to(self._certificates.folder.resolve()):
                yield from self._about_chain(f"The certificate in {key}", _certificates_in(path))
        if plant.web.enabled and plant.web.certificate:
            for certificate in _certificates_in(Path(plant.web.certificate))[:1]:
                # Browsers seldom come by the address if the page has names.
                if missing := not_named(certificate, plant.web.host_names or [host]):
                    yield f"The certificate in web.certificate does not name {', '.join(missing)}"

    def hint_for(self, plant: Plant, host: str) -> Iterator[str]:
        """Nobody knows by which address clients will come to a gateway that listens on all."""
        for own in _certificates_in(self._certificates.own_certificate)[:1]:
            outer = [each for each in hosts_in(own) if not is_loopback(each)]
            if is_everywhere(host) and not plant.opcua.host_names and len(outer) < 2:
                yield (
                    f"The gateway listens on every address, but its certificate names only"
                    f" {', '.join(hosts_in(own))}. For clients that connect by another name or"
                    f" address, run `tankscada cert {_renewal(own)} --host ADDRESS`"
                )

    def _about_own(self, folder: str, flag: str) -> Iterator[str]:
        own = OwnCertificate(self._certificates.folder / folder)
        if not own.certificate_file.exists():
            return
        try:
            identity = own.load()
        except TankscadaError as error:
            yield str(error).removesuffix(".")
            return
        whose = "The gateway's certificate" + (" towards devices" if flag else "")
        for warning in self._about_chain(whose, [identity.certificate, *identity.issuers]):
            yield f"{warning}. Run `tankscada cert {_renewal(identity.certificate)}{flag}`"

    def _about_users(self) -> Iterator[str]:
        try:
            accounts = self._accounts.all()
        except TankscadaError as error:
            yield str(error)
            return
        for name, account in accounts.items():
            whose = f"The certificate of the user {name}"
            for warning in self._about_chain(whose, split_chain(account.certificate)):
                yield f"{warning}. Give a new one with `tankscada user certificate {name} FILE`"

    def _about_chain(self, whose: str, chain: list[Certificate]) -> Iterator[str]:
        for place, link in enumerate(chain):
            if dates := expiry(link, self._now()):
                comes_from = f" comes from {named(link)}, which" if place else ""
                yield f"{whose}{comes_from} {dates}"
        if chain and self._certificates.trust_list().revoked(chain):
            yield f"{whose} has been revoked"


class CertificateWatch:
    """Puts each warning in the log and the journal when it arises, and again every day."""

    def __init__(
        self, data_dir: Path, plant: Plant, host: str, clock: Clock, write: Callable[[Event], None]
    ) -> None:
        self._survey, self._plant, self._host = Survey(data_dir, clock), plant, host
        self._clock, self._write = clock, write
        self._told: dict[str, float] = {}  # when each warning was last given

    async def start(self) -> None:
        for hint in self._survey.hint_for(self._plant, self._host):
            self._tell(hint)
        await self.look()
        self._looking = asyncio.create_task(self._look_for_ever())

    async def stop(self) -> None:
        self._looking.cancel()
        await asyncio.wait([self._looking])

    async def look(self) -> None:
        try:
            warnings = await asyncio.to_thread(self._warnings)
        except Exception:  # whatever lies in pki/, the plant must go on
            log.exception("The certificates cannot be looked over")
            return
        now = self._clock.monotonic()
        self._told = {text: at for text, at in self._told.items() if now - at < REPEAT_AFTER}
        due = [text for text in warnings if text not in self._told]
        self._told |= dict.fromkeys(due, now)
        for text in due[:MOST_AT_ONCE]:
            self._tell(text)
        if left_out := due[MOST_AT_ONCE:]:
            self._tell(f"{len(left_out)} more warnings about certificates: `tankscada cert list`")

    def _warnings(self) -> list[str]:
        return [*self._survey.warnings_for(self._plant, self._host), *self._survey.warnings()]

    async def _look_for_ever(self) -> None:
        while True:
            await asyncio.sleep(LOOK_EVERY)
            await self.look()

    def _tell(self, text: str) -> None:
        log.warning("%s", text := printable(text, 1000))
        severity = SEVERITY[Priority.MEDIUM]
        self._write(Event(self._clock.now(), EventKind.SYSTEM, SOURCE, text, severity))


def _renewal(own: Certificate) -> str:
    return "renew" if own.issuer == own.subject else "request"


def _named_in(plant: Plant) -> Iterator[tuple[str, Path]]:
    """Certificate files, by the key that names each."""
    if plant.web.enabled and plant.web.certificate:
        yield "web.certificate", Path(plant.web.certificate)
    tables = {"driver": plant.driver} | {f"devices.{n}": t for n, t in plant.devices.items()}
    for place, table in tables.items():
        for key in ("certificate", "user_certificate"):
            if isinstance(path := table.get(key), str):
                yield f"{place}.{key}", Path(path)


def _certificates_in(path: Path) -> list[Certificate]:
    """Whoever uses the file says so if it cannot be read."""
    try:
        return read_bundle(path).certificates
    except TankscadaError:
        return []
