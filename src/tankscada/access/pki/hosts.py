"""The names and addresses of a machine, as a certificate holds them."""

from collections.abc import Iterable
from contextlib import suppress
from ipaddress import ip_address

from cryptography import x509

from tankscada.access.pki.facts import Certificate, extension
from tankscada.core.errors import InputError

_EVERYWHERE = ("", "0.0.0.0", "::")


def spelling(host: str) -> str:
    """One for all the ways to write the same name or address."""
    host = host.strip().strip("[]")
    with suppress(ValueError):
        return str(ip_address(host.partition("%")[0]))
    with suppress(UnicodeError):
        host = host.encode("idna").decode()
    return host.lower().removesuffix(".")


def is_everywhere(host: str) -> bool:
    """As an address to listen on. No client connects by it."""
    return spelling(host) in _EVERYWHERE


def general_names(hosts: Iterable[str]) -> list[x509.GeneralName]:
    names: list[x509.GeneralName] = []
    for host in dict.fromkeys(spelling(each) for each in hosts if not is_everywhere(each)):
        try:
            names.append(x509.IPAddress(ip_address(host)))
        except ValueError:
            if not host.isascii():
                raise InputError(f'"{host}" is no host name or address') from None
            names.append(x509.DNSName(host))
    return names


def hosts_in(certificate: Certificate) -> list[str]:
    names = extension(certificate, x509.SubjectAlternativeName) or ()
    kinds = (x509.DNSName, x509.IPAddress)
    return [spelling(str(name.value)) for name in names if isinstance(name, kinds)]


def not_named(certificate: Certificate, hosts: Iterable[str]) -> list[str]:
    """Those of `hosts` that the certificate is not for."""
    held = {*hosts_in(certificate), *_EVERYWHERE}
    wanted = dict.fromkeys(map(spelling, hosts))
    return [host for host in wanted if not {host, f"*.{host.partition('.')[2]}"} & held]
