"""The OPC UA driver, against node-opcua's server."""

import json
import re
import shutil
from unittest.mock import AsyncMock, Mock

import pytest
from asyncua import ua

from tankscada.access.certificates import Certificates
from tankscada.config.loading import load_plant
from tankscada.core.clock import VirtualClock
from tankscada.core.commands import Mode, Status
from tankscada.core.quality import Quality
from tankscada.drivers.opcua import subscription
from tests.drivers.node_plc import node_plc
from tests.drivers.stand_ins import opcua, opcua_table
from tests.end_to_end.processes import until
from tests.rigs import stepped


async def scan_until(rig, condition):
    async def holds():
        await rig.scan()
        return condition()

    await until(holds)


async def test_values_come_by_subscription_and_stay_good_unchanged(tmp_path, monkeypatch):
    monkeypatch.setattr(subscription, "RETRY_PAUSE", 0.5)
    async with opcua(tmp_path) as (plant, tanks), stepped(plant, tmp_path) as rig:
        plc, reads = tanks.plc, []

        def subscribed():
            reads.append(plc.run("return plc.reads"))
            return len(reads) > 60 and reads[-1] == reads[-60]

        await scan_until(rig, subscribed)  # that is over a second, with no change and no read
        assert {frame.quality("LT1.PV") for frame in rig.recorder.frames} == {Quality.GOOD}
        plc.set(LT1=33.5)
        await scan_until(rig, lambda: rig["LT1.PV"] == 33.5)

        # A subscription that dies unannounced must not leave its last value standing.
        plc.run("""
            for (const session of Object.values(plc.server.engine._sessions))
              for (const each of session.publishEngine.subscriptions) each._stop_timer();
        """)
        plc.set(LT1=44.5)
        await scan_until(rig, lambda: rig["LT1.PV"] == 44.5)
        reads.clear()
        await scan_until(rig, subscribed)


async def test_messages_that_were_held_up_do_not_vouch_for_a_value():
    """As when the gateway has been suspended: the server's news comes after its old keep-alives."""
    clock, services = VirtualClock(), AsyncMock()
    services.create_subscription.return_value = ua.CreateSubscriptionResult(7, 250.0, 100, 2)
    subscribed = subscription.Subscription(Mock(services=services, in_parts=lambda _: []), 1.0)
    subscribed._time = clock.monotonic
    await subscribed.keep_up({})
    _, publish = services.create_subscription.call_args.args

    def hear(after, number, *levels):
        items = [ua.MonitoredItemNotification(0, ua.DataValue(level)) for level in levels]
        data = [ua.DataChangeNotification(items)] if items else []
        clock.advance(after)
        publish(ua.PublishResult(7, [], False, ua.NotificationMessage(number, None, data)))
        return [value.Value.Value for value in subscribed.current().values()]

    hear(0, 1, 20.0)
    assert [hear(0.5, 2) for _ in range(4)][-1] == [20]
    assert (hear(5, 2), hear(0.01, 2), hear(0.01, 2, 21.0)) == ([], [], [])
    assert [hear(0.5, 3) for _ in range(4)][-1] == [21]


async def test_the_servers_quality_counts_point_by_point(tmp_path):
    async with opcua(tmp_path) as (plant, tanks), stepped(plant, tmp_path) as rig:
        await rig.command("LIC1.Mode", Mode.AUTO)
        for status, quality, mode in (
            ("UncertainSensorNotAccurate", Quality.UNCERTAIN, Mode.AUTO),
            ("GoodLocalOverride", Quality.GOOD, Mode.AUTO),
            ("UncertainLastUsableValue", Quality.UNCERTAIN_MISSED, Mode.AUTO),
            ("UncertainLastUsableValue", Quality.BAD_LINK, Mode.MANUAL),
            ("BadSensorFailure", Quality.BAD_SENSOR, Mode.MANUAL),
            ("BadOutOfService", Quality.BAD_DEVICE, Mode.MANUAL),
        ):
            tanks.plc.set({"LT1": status})
            await scan_until(rig, lambda: rig.quality("LT1.PV") is quality)  # noqa: B023
            assert (rig["LIC1.Mode"], rig.quality("LT2.PV")) == (mode, Quality.GOOD)
        assert rig.alarms["LT1.FaultAlarm"].endswith(("BadSensorFailure", "BadOutOfService"))

        tanks.plc.run("plc.server.engine.setServerState(plc.ua.ServerState.Suspended)")
        await scan_until(rig, lambda: "Suspended" in rig.alarms.get("Gateway.DriverAlarm", ""))


@pytest.mark.parametrize(
    ("limit", "signal", "trips"),
    [("High", [0, 80], True), ("Low", [0, 80], False), ("Low", [80, 0], True)],
)
async def test_a_bad_status_beyond_the_range_counts_as_tripping(tmp_path, limit, signal, trips):
    changes = {
        "interlocks.Full": {"when": "LT1.PV > 79", "output": "LV1"},
        "driver.inputs.LT1.signal": signal,
    }
    async with opcua(tmp_path, changes) as (plant, tanks), stepped(plant, tmp_path) as rig:
        tanks.plc.run(f"""
            const {{ StatusCodes }} = plc.ua;
            const status = StatusCodes.makeStatusCode(
              StatusCodes.BadSensorFailure, "InfoTypeDataValue | Limit{limit}");
            plc.nodes.LT1.setValueFromSource({{ dataType: "Double", value: 20 }}, status);
        """)
        await scan_until(rig, lambda: rig.quality("LT1.PV") is Quality.BAD_SENSOR)
        assert rig["Full.Tripped"] == trips


async def test_writes_are_in_the_nodes_own_type_and_a_wrong_node_stands_alone(tmp_path):
    changes = {
        "outputs": {"P1": {"digital": True}, "Small": {}, "Gone": {}},
        "inputs": {"Label": {"range": [0, 1]}, "Lost": {"range": [0, 1]}},
        "driver.outputs.P1.node": "ns=2;s=P1",
        "driver.outputs.Small": {"node": "ns=2;s=Small", "signal": [0, 1000]},
        "driver.outputs.Gone.node": "ns=2;s=Gone",
        "driver.inputs.Label.node": "ns=2;s=Label",
        "driver.inputs.Lost.node": "nsu=urn:nowhere;i=1",
        "driver.write": "on-change",
    }
    async with opcua(tmp_path, changes) as (plant, tanks), stepped(plant, tmp_path) as rig:
        for tag, value in (("LIC3.OP", 33.333), ("LIC1.OP", 12.5), ("P1.Position", True)):
            assert (await rig.command(tag, value)).accepted
        too_large = await rig.command("Small.Position", 50)
        assert too_large.status is Status.NO_COMMUNICATION
        assert "500 does not fit in Byte" in too_large.reason
        await rig.scan(8)
        assert tanks.plc.run("return plc.writes") == [
            ["LV1", 9216, "Good"],
            ["LV2", 12.5, "Good"],
            ["P1", True, "Good"],
        ]
        assert {name: text.rpartition(": ")[2] for name, text in rig.alarms.items()} == {
            "Gone.FaultAlarm": "BadNodeIdUnknown",
            "Label.FaultAlarm": "its value is not one number",
            "Lost.FaultAlarm": "the server has no namespace urn:nowhere",
        }


async def test_a_restart_that_resets_the_outputs_is_not_undone(tmp_path):
    async with opcua(tmp_path) as (plant, tanks), stepped(plant, tmp_path) as rig:
        await rig.command("LIC1.Mode", Mode.AUTO)
        tanks.plc.stop()
        tanks.plc.run("plc.values.LV2 = 0; plc.writes = []")
        tanks.plc.start(shift=1)
        await scan_until(rig, lambda: "LV2.FaultAlarm" in rig.alarms)
        await rig.scan(3)
        assert (rig["LIC1.Mode"], rig["LIC1.OP"], rig["LT1.PV"]) == (Mode.MANUAL, 0, 20)
        writes = tanks.plc.run("return plc.writes")
        assert {value for name, value, _ in writes if name == "LV2"} == {0}


def test_security_step_by_step_as_the_messages_say(cli, tmp_path, monkeypatch):
    with node_plc(tmp_path) as plc:
        plc.start(anonymous=False, trusting=False, modes=["Sign", "SignAndEncrypt"])
        plc.set(LT1=12.5)
        (tmp_path / "rig.toml").write_text(
            load_plant("four-tank", {"driver": opcua_table(plc.url)}).to_toml()
        )

        def io(**keys):
            changes = (f"--set=driver.{key}={value}" for key, value in keys.items())
            return cli("io", "rig.toml", "--json", *changes)

        assert 'security = "none" is not among: "sign" with' in io().err
        thumbprint = re.search(r"tankscada cert trust (\w+)", io(security="encrypt").err)[1]
        assert cli("cert", "trust", thumbprint).status == 0
        ours = re.search(r"trust (\S+certificate\.pem)", io(security="encrypt").err)[1]
        for rejected in (tmp_path / "node/pki/rejected").iterdir():
            rejected.unlink()
        shutil.copy(ours, tmp_path / "node/pki/trusted/certs")
        plc.stop()
        plc.start(anonymous=False, trusting=False, modes=["Sign", "SignAndEncrypt"])
        assert "refuses the login" in io(security="encrypt").err

        login = {"user": "ann", "password_env": "PLC_PASSWORD"}
        assert "PLC_PASSWORD is not set" in io(security="encrypt", **login).err
        monkeypatch.setenv("PLC_PASSWORD", "wrong")
        assert "refuses the login" in io(security="encrypt", **login).err
        monkeypatch.setenv("PLC_PASSWORD", "sesame ü")
        user = Certificates(tmp_path / "user")
        user.identity("ann", [])
        by_certificate = {"user_certificate": user.own_certificate, "user_key": user.own_key}
        for keys in (
            {"security": "encrypt", **login},
            {"security": "sign", "policy": "Basic256Sha256", **login},
            {"security": "encrypt", "policy": "Aes128_Sha256_RsaOaep", **by_certificate},
        ):
            outcome = io(**keys)
            assert outcome.status == 0, outcome.err
            assert json.loads(outcome.out)[0]["value"] == 12.5

        plc.stop()
        plc.start(pki="impostor")
        assert "certificate is not trusted" in io(security="encrypt", **login).err
        assert plc.run("return plc.writes") == []


def test_io_browses_a_server_with_no_plant_file(cli, tmp_path):
    with node_plc(tmp_path) as plc:
        plc.start(many=30).set(LT3=1234)
        found = {
            row["path"]: row for row in json.loads(cli("io", plc.url, "--browse", "--json").out)
        }
        below = cli("io", plc.url, "--browse", "--under", "nsu=urn:plc;s=Rig")
        assert cli("io", plc.url, "--browse", "--under", "ns=2;s=Nothing").status == 2
        plc.stop()
        assert "cannot reach" in cli("io", plc.url, "--browse").err
    assert len(found) == 39
    assert found["Rig/LT3"] == {
        "path": "Rig/LT3",
        "node": "nsu=urn:plc;s=LT3",
        "type": "Int16",
        "writable": True,
        "value": 1234,
        "quality": "Good",
    }
    assert ("Spare" in below.out, "nsu=urn:plc;s=Label" in below.out) == (False, True)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("url", "http://plc", "url: should be like"),
        ("url", "opc.tcp://ann:secret@plc", "url: should hold no login"),
        ("inputs.LT1.node", "Tank.Level", "LT1.node: .* is not a NodeId"),
        ("outputs.LV2.node", "nsu=urn:plc;s=LV1", "LV2.node: is that of LV1"),
        ("password", "secret", 'did you mean "password_env"'),
        ("certificate", "a.pem", "key: is missing"),
    ],
)
def test_a_wrong_table_is_refused(cli, tmp_path, key, value, message):
    changes = {"driver": opcua_table("opc.tcp://plc"), f"driver.{key}": value}
    (tmp_path / "rig.toml").write_text(load_plant("four-tank", changes).to_toml())
    assert re.search(message, cli("check", "rig.toml").err)
