"""A recipient's URL: written with ${NAME} for each secret, and filled from the environment."""

import re
from collections.abc import Mapping
from urllib.parse import quote, unquote

from tankscada.core.errors import InputError

LONGEST_URL = 2000
_VARIABLE = re.compile(r"\$\{([A-Za-z_]\w*)\}", re.ASCII)
_HOLE = "\0"  # stands for a variable while the rest is looked at
_SCHEME = re.compile(r"([A-Za-z0-9]+)://")
_HOST_AND_PORT = re.compile(r"(\[[^\]]*\]|[^:]*)(:(\d{1,5}|\0))?")
# With any other service, the address itself is usually the key.
_OPEN_SCHEMES = re.compile(r"(?i)(mailto|json|form|xml)s?|r?syslog")
_SECRET_KEY = re.compile(r"(?i)pass|pwd|secret|token|key|auth|sig|cookie|credential|^\W?code$")
_ADDRESS = re.compile(r"[\w.+-]+@[\w.-]+")
_WORD = re.compile(r"[A-Za-z0-9]{16,}|[0-9A-Fa-f]{8}(?:-[0-9A-Fa-f]{4}){3}-[0-9A-Fa-f]{12}")
_USE_A_VARIABLE = (
    "A plant file is stored with each run, so write ${NAME} in its place, or for the whole URL, "
    "and set the environment variable NAME"
)


def check_url(url: object) -> str:
    """Refuses what may be a secret. The message never quotes the URL."""
    if not isinstance(url, str):
        raise ValueError("should be one URL, in quotes; give each URL a recipient of its own")
    url = url.strip()
    if len(url) > LONGEST_URL or not url.isprintable():
        raise ValueError(f"should be one line of at most {LONGEST_URL} characters")
    written = _VARIABLE.sub(_HOLE, url)
    if "${" in written:
        raise ValueError("write a variable as ${NAME}, with letters, digits and _ in its name")
    if not (written.startswith(_HOLE) or _SCHEME.match(written)):
        raise ValueError('should be an Apprise URL, such as "mailtos://...", or "${NAME}"')
    if written.count("://") > 1 and re.search(r"[\s,]\w+://", written):
        raise ValueError("should be one URL; give each URL a recipient of its own")
    if secret := _secret_in(written):
        raise ValueError(f"holds {secret}. {_USE_A_VARIABLE}")
    return url


def _secret_in(written: str) -> str:
    """What kind of secret is written out, or ""."""
    scheme, _, rest = written.partition("://") if "://" in written else ("", "", written)
    place, _, query = rest.partition("?")
    authority, _, path = place.partition("/")
    login, _, host = authority.rpartition("@")
    user, _, password = login.partition(":")
    options = [option.partition("=") for option in re.split("[&;]", query)]
    is_mail = scheme.lower().startswith("mailto")

    # A password with a "/" or "?" in it ends the host early, and leaves a false port.
    stray_at = re.match(r"[^=]*@", query) or ("@" in path and not is_mail)
    cut_short = not _HOST_AND_PORT.fullmatch(host) or (":" in host and not login and stray_at)
    # Apprise takes the word before "@" for the password if the user is named after "?".
    if not password and any(key.lower() == "user" for key, _, _ in options):
        password = user
    if _is_written_out(password) or cut_short:
        return "a password"
    for key, _, value in options:
        bare = re.sub(r"(?i)^(bearer|basic|token)[ +]", "", unquote(value))
        if _SECRET_KEY.search(unquote(key)) and _is_written_out(bare):
            return "a password or a token"
    if _HOLE not in written and not _OPEN_SCHEMES.fullmatch(scheme):
        return "an address that may be all that is needed to use the service"
    parts = [user, path, *(value for _, _, value in options)]
    if not _OPEN_SCHEMES.fullmatch(scheme) and "." not in host:
        parts.append(host)
    text = _ADDRESS.sub("", unquote(" ".join(parts)))
    return "what looks like a token" if any(map(_looks_random, _WORD.findall(text))) else ""


def _is_written_out(text: str) -> bool:
    return bool(text.replace(_HOLE, ""))


def _looks_random(word: str) -> bool:
    has_digits_and_letters = not word.isalpha() and not word.isdigit()
    return has_digits_and_letters or len(re.findall("[a-z][A-Z]", word)) > 3


def unset_variables(url: str, environment: Mapping[str, str]) -> list[str]:
    """An empty one counts as unset: that is what Docker passes on for one that it lacks."""
    names = dict.fromkeys(_VARIABLE.findall(url))
    return [name for name in names if not environment.get(name, "").strip()]


def fill_in(url: str, environment: Mapping[str, str]) -> str:
    """The URL with its secrets, each escaped as its place requires."""
    if unset := unset_variables(url, environment):
        raise InputError(f"the environment variable {unset[0]} is not set")

    def escaped(variable: re.Match[str]) -> str:
        value = environment[variable[1]].strip("\r\n")
        before, after = url[: variable.start()], url[variable.end() :]
        if not before:
            return value.strip()  # a URL already
        if "?" in before:  # Apprise decodes an option twice
            return quote(value.replace("%", "%25"), safe="", errors="surrogateescape")
        in_login = before.count("/") <= 2 and re.match(r"[^/?]*@", after)
        return quote(value, safe="" if in_login else "/:@[]", errors="surrogateescape")

    return _VARIABLE.sub(escaped, url)
