"""The gateway's own certificate, and the peers that it trusts. All are files under pki/."""

import threading
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self

from tankscada.access.pki import editing
from tankscada.access.pki.facts import Certificate, short_thumbprint
from tankscada.access.pki.folders import DECIDING, Filed, Folders, Shelf, note
from tankscada.access.pki.formats import split_chain
from tankscada.access.pki.hosts import not_named
from tankscada.access.pki.own import Identity, OwnCertificate
from tankscada.access.pki.validation import Objection, Purpose, TrustList
from tankscada.config.plant import Plant
from tankscada.core.clock import Clock, SystemClock


class Certificates:
    """A data folder's pki/, as it is at each call: whoever changes the files needs no restart."""

    def __init__(
        self,
        data_dir: Path,
        own: str = "own",
        *,
        require_crl: bool = False,
        clock: Clock | None = None,
    ) -> None:
        self.folder = data_dir / "pki"
        self.own = OwnCertificate(self.folder / own)
        self.own_certificate, self.own_key = self.own.certificate_file, self.own.key_file
        self.clock = clock or SystemClock()
        self._require_crl = require_crl
        self._folders = Folders(self.folder, DECIDING)
        self._trust_list: TrustList | None = None

    def identity(self, gateway: str, hosts: Iterable[str]) -> Identity:
        """Made at first use."""
        return self.own.load_or_make(gateway, hosts)

    def trust_list(self, *, hurried: bool = False) -> TrustList:
        contents = self._folders.contents(hurried=hurried)
        if not self._trust_list or self._trust_list.contents is not contents:
            self._trust_list = TrustList(contents, require_crl=self._require_crl)
        return self._trust_list

    def examine(self, presented: Sequence[Certificate], purpose: Purpose) -> Objection | None:
        """For a peer that is at the door. An application's certificate is kept for `cert list`."""
        trust = self.trust_list()
        objection = trust.objection(presented, purpose, self.clock.now())
        if purpose is Purpose.USER or not presented:
            return objection
        if (leaf := presented[0]) not in trust.trusted and not trust.is_blocked(leaf):
            if objection:  # alone, or to move the file to trusted/ would trust what came with it
                note(self.folder, Shelf.REJECTED, leaf)
            else:
                path = max(trust.paths(presented), key=len)
                brought = (each for each in path[1:] if each not in trust.stored)
                note(self.folder, Shelf.ADMITTED, leaf, *brought)
        return objection

    def recheck(self, presented: Sequence[Certificate], purpose: Purpose) -> Objection | None:
        """For a peer that is in. Cheap enough for every request."""
        return self.trust_list(hurried=True).objection(presented, purpose, self.clock.now())

    def listed(self, state: str) -> list[Filed]:
        """`state` is "trusted" or "rejected"."""
        shelves = (Shelf.TRUSTED,) if state == "trusted" else (Shelf.REJECTED, Shelf.BLOCKED)
        return [each for each in Folders(self.folder).contents().filed if each.shelf in shelves]

    def move(self, which: str, state: str) -> list[str]:
        """Trust or reject a file, or the start of a thumbprint. Returns what was done, in words."""
        return (editing.trust if state == "trusted" else editing.reject)(self.folder, which)


class ClientCredentials:
    """For the gateway as a client of OPC UA devices.

    This certificate is not the server's, so renewing that one leaves a PLC's trust alone.
    """

    def __init__(self, data_dir: Path, gateway: str, *, require_crl: bool = False) -> None:
        self._certificates = Certificates(data_dir, own="client", require_crl=require_crl)
        self._gateway = gateway
        self._one_at_a_time = threading.Lock()  # each device has a thread of its own

    @classmethod
    def for_plant(cls, data_dir: Path, plant: Plant) -> Self:
        return cls(data_dir, plant.gateway.name, require_crl=plant.opcua.require_crl)

    def files(self) -> tuple[Path, Path]:
        with self._one_at_a_time:
            self._certificates.identity(f"{self._gateway} client", ())
        return self._certificates.own_certificate, self._certificates.own_key

    def objection(self, chain: bytes, host: str) -> str:
        presented = split_chain(chain)
        with self._one_at_a_time:
            if objection := self._certificates.examine(presented, Purpose.SERVER):
                return objection.why
            by_itself = presented[0] in self._certificates.trust_list().trusted
        # Or any machine with a certificate from the same CA could pass for this device.
        if not by_itself and not_named(presented[0], [host]):
            command = f"tankscada cert trust {short_thumbprint(presented[0])}"
            return f"is not for {host}; use one of its names in the url, or run: {command}"
        return ""
