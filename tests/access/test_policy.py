import io
import json

import pytest

from tankscada.access.policy import FREE_TRIES, Access, LoginRefused
from tankscada.config.loading import load_plant
from tankscada.core.clock import VirtualClock
from tankscada.core.users import Role

PASSWORD = "correct hörse"
HERE = "127.0.0.1"


@pytest.fixture
def clock():
    return VirtualClock()


@pytest.fixture
def access(tmp_path, clock):
    access = Access(tmp_path, load_plant(), HERE, clock)
    access.accounts.add("ann", Role.OPERATOR, PASSWORD)
    return access


@pytest.mark.parametrize(
    ("host", "changes", "role"),
    [
        ("127.0.0.1", {}, Role.ENGINEER),
        ("localhost", {"driver.type": "modbus"}, Role.VIEWER),
        ("0.0.0.0", {}, None),
        ("0.0.0.0", {"gateway.anonymous_read": True}, Role.VIEWER),
        ("::1", {"gateway.anonymous_read": False}, None),
    ],
)
def test_what_an_anonymous_client_may_do(tmp_path, host, changes, role):
    user = Access(tmp_path, load_plant("four-tank", changes), host).anonymous()
    assert (user and user.role) is role


def test_the_first_user_ends_open_access_at_once(tmp_path):
    access = Access(tmp_path, load_plant(), HERE)
    session = access.anonymous()
    access.accounts.add("ann", Role.VIEWER, PASSWORD)
    assert access.current(session).role is Role.VIEWER


def test_a_damaged_file_of_users_opens_nothing(tmp_path):
    (tmp_path / "users.json").write_text("[]")
    assert Access(tmp_path, load_plant(), HERE).anonymous().role is Role.VIEWER


async def test_a_session_ends_with_its_account(access):
    user = await access.login("Ann", PASSWORD, HERE)
    assert (access.current(user).name, user.role) == ("ann", Role.OPERATOR)
    access.accounts.remove("ann")
    assert access.current(user) is None


async def test_failed_logins_are_throttled_for_that_address_alone(access, clock):
    for _ in range(FREE_TRIES):
        with pytest.raises(LoginRefused, match="wrong"):
            await access.login("ann", "guess", HERE)
    with pytest.raises(LoginRefused, match="too many"):
        await access.login("ann", PASSWORD, HERE)
    assert await access.login("ann", PASSWORD, "127.0.0.2")
    clock.advance(2)
    assert await access.login("ann", PASSWORD, HERE)


def test_users_from_the_command_line(cli, monkeypatch, tmp_path):
    def add(password):
        monkeypatch.setattr("sys.stdin", io.StringIO(f"{password}\r\n"))
        return cli("user", "add", "ann", "--role", "engineer", "--password-stdin")

    assert add("short").status == 2
    assert add(PASSWORD).status == 0
    assert "exists" in add(PASSWORD).err
    stored = json.loads((tmp_path / "tankscada-data/users.json").read_text())
    assert stored["users"]["ann"]["hash"].startswith("$argon2id$")
    assert json.loads(cli("user", "list", "--json").out) == [{"name": "ann", "role": "engineer"}]
    assert cli("user", "remove", "ann").status == 0
    assert cli("user", "remove", "ann").status == 2
