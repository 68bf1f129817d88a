"""A password on the command line is never repeated."""

import pytest

from tankscada.drivers.opcua.settings import OpcUaSettings
from tankscada.historian.databases.connector import Connector


@pytest.mark.parametrize(
    "arguments",
    [
        ("runs", "--db", "postgresql://me:a@hunter2@127.0.0.1/plant"),
        ("io", "opc.tcp://me:hunter2@127.0.0.1"),
        ("io", "opc.tcp://me:hunter2/x@127.0.0.1"),
        ("check", "--set", "notify.recipients.a.url mailto://me:hunter2@localhost"),
    ],
)
def test_an_error_does_not_quote_it(cli, arguments):
    outcome = cli(*arguments)
    assert outcome.status == 2
    assert "hunter2" not in outcome.err


def test_a_device_takes_none_into_the_stored_plant_file():
    with pytest.raises(ValueError, match="no login"):
        OpcUaSettings(url="opc.tcp://:hunter2@127.0.0.1")


def test_the_name_of_a_database_holds_none(tmp_path):
    url = "postgresql://me:hunter2@127.0.0.1/plant?sslpassword=hunter2"
    assert "hunter2" not in Connector(tmp_path, url, for_gateway=False).name
