"""Accounts that have a certificate, and what ends their logins."""

import io
import json

import pytest

from tankscada.access.policy import ACCOUNT_CHANGED, Access, LoginRefused
from tankscada.config.loading import load_plant
from tankscada.core.clock import VirtualClock
from tankscada.core.users import Role
from tests.access.authority import application, authority, curve_key, write

OLGA = application("Olga", days=(-1, 40))


@pytest.fixture
def access(cli, tmp_path):
    file = write(tmp_path / "olga.pem", OLGA)
    assert cli("user", "add", "olga", "--role", "operator", "--certificate", file).status == 0
    return Access(tmp_path / "tankscada-data", load_plant("single-tank"), "::", VirtualClock())


@pytest.mark.parametrize(
    "change",
    [
        "user remove olga",
        "user certificate olga --remove",
        "user certificate OLGA new.pem",
        "user add olga --role viewer --certificate olga.pem --replace",
        "cert reject olga.pem",
    ],
)
def test_a_change_ends_the_login(change, access, cli, tmp_path):
    write(tmp_path / "new.pem", application("Olga"))
    user = access.login_by_certificate([OLGA.certificate])
    assert (access.current(user).name, user.role) == ("olga", Role.OPERATOR)
    assert cli(*change.split()).status == 0
    assert access.current(user) is None
    assert (access.why_ended(user) == ACCOUNT_CHANGED) == change.startswith("user")


def test_expiry_ends_the_login(access):
    user = access.login_by_certificate([OLGA.certificate])
    access.clock.advance(41 * 24 * 3600)
    assert access.current(user) is None
    assert "expired on" in access.why_ended(user)
    with pytest.raises(LoginRefused, match="expired on"):
        access.login_by_certificate([OLGA.certificate])


async def test_a_password_comes_and_the_certificate_stays(access, cli, monkeypatch):
    user = access.login_by_certificate([OLGA.certificate])
    with pytest.raises(LoginRefused):
        await access.login("olga", "", "192.0.2.1")
    monkeypatch.setattr("sys.stdin", io.StringIO("correct horse\n"))
    outcome = cli("user", "add", "olga", "--role", "operator", "--password-stdin", "--replace")
    assert "certificate is kept" in outcome.out
    assert access.current(user)
    assert (await access.login("olga", "correct horse", "192.0.2.1")).name == "olga"
    assert json.loads(cli("user", "list", "--json").out)[0]["certificate"] == OLGA.thumbprint


def test_an_unfit_certificate_makes_no_account(access, cli, tmp_path):
    for complaint, holders in {
        "cannot have the same certificate": [OLGA],
        "expired": [application(days=(-9, -1))],
        "RSA": [application(own_key=curve_key())],
        "one user's certificate": [application("A"), application("B")],
        "not 0": [authority("Root").crl()],
    }.items():
        file = write(tmp_path / "bob.pem", *holders)
        outcome = cli("user", "add", "bob", "--role", "viewer", "--certificate", file)
        assert (outcome.status, complaint in outcome.err) == (2, True), outcome.err
    assert cli("user", "certificate", "olga").status == 2
    assert list(access.accounts.all()) == ["olga"]
