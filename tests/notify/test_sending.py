"""Apprise itself, against servers on loopback."""

import asyncio
import json
import logging
import socket

import httpx
import psutil
import pytest

from tankscada import gateway
from tankscada.config.loading import load_plant
from tankscada.core.commands import Command
from tankscada.core.errors import TankscadaError
from tankscada.notify import courier, pace
from tankscada.notify.messages import Message
from tankscada.notify.sending import Outcome, send
from tankscada.runtime.rig import Rig
from tests.notify.mail import mail_server
from tests.notify.webhook import webhook
from tests.notify.wiring import BENCH

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:apprise")

PASSWORD = "hunter2@/#%41:"
TEXT = "<b>Tänk</b> @everyone [x](y)"


async def deliver(url, timeout=5):
    """The courier's work, in this process. Returns whether it arrived, and the problem."""
    request = {"title": TEXT, "body": TEXT, "priority": "high", "timeout": timeout}
    findings = {}
    problem = await asyncio.to_thread(courier.deliver, courier.load(url), request, findings.update)
    return findings.get("arrived", False), problem


async def test_each_failure_is_put_in_words():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        refused = await deliver(f"json://127.0.0.1:{closed.getsockname()[1]}")
    assert refused == (False, "the connection was refused")
    async with mail_server() as mail:
        mail.unknown_addresses.add("gone@example.com")
        for others in (",gone@example.com", "&cc=gone@example.com"):
            assert await deliver(mail.url() + others) == (True, "the server refused the address")
        no_tls = await deliver(mail.url() + "&mode=starttls")
        assert no_tls == (False, "the server does not offer TLS or a login")
        mail.refusal = "451 try later"
        assert await deliver(mail.url()) == (False, "the server answered SMTP 451")
        mail.slowness = 60
        assert await deliver(mail.url(), timeout=0.2) == (False, "the server did not answer")
        assert len(mail.messages) == 2


async def test_text_stays_text():
    async with mail_server() as mail, webhook() as hook:
        for option in ("", "&format=html"):
            await deliver(mail.url() + option)
        for scheme in ("json", "mmost"):
            assert await deliver(f"{scheme}://127.0.0.1:{hook.port}/token") == (True, "")
    plain, html = mail.messages
    assert (plain["Subject"], plain.get_content().strip()) == (TEXT, TEXT)
    assert "&lt;b&gt;" in html.get_body(["html"]).get_content()
    verbatim, chat = (json.loads(body) for _, body in hook.requests)
    assert verbatim["message"] == TEXT
    assert not any(markup in chat["text"] for markup in ("<b>", "@everyone", "]("))
    assert TEXT in chat["text"].replace("\u200b", "")


async def test_the_test_command_reports_each_recipient(cli, monkeypatch):
    async with mail_server() as mail, webhook(dripping=True) as slow:
        monkeypatch.setenv("WRONG", "nosuch://hunter2")
        urls = {"mail": mail.url(), "slow": f"json://127.0.0.1:{slow.port}"}
        urls |= {"wrong": "${WRONG}", "unset": "${UNSET}"}
        flags = [f"--set=notify.recipients.{name}.url={url}" for name, url in urls.items()]
        command = ("notify-test", BENCH, "--set=notify.timeout=1", *flags)
        outcome = await asyncio.to_thread(cli, *command, "--json")
    assert outcome.status == 1
    assert {each["name"]: each["problem"] for each in json.loads(outcome.out)} == {
        "mail": "",
        "slow": "no answer within 1 s",
        "wrong": "Apprise cannot use this URL; see its page for the service",
        "unset": "the environment variable UNSET is not set",
    }
    assert [message["Subject"] for message in mail.messages] == ["bench (simulated): test message"]
    assert 'did you mean "mail"' in cli(*command, "--to", "male").err


async def test_a_gateway_mails_past_bad_servers_and_leaks_nothing(
    tmp_path, monkeypatch, caplog, capfd
):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("SECRET", PASSWORD)
    monkeypatch.setattr(pace, "GATHERING", 0)
    stop_devices, children = Rig.stop, psutil.Process().children()

    async def stop_unsafely(rig, demand):
        return await stop_devices(rig, demand) | {"Pump": "no reply"}

    monkeypatch.setattr(Rig, "stop", stop_unsafely)
    shown = []

    async def serve(plant):
        deployment = gateway.Deployment(tmp_path, opc_port=0, web_port=0)
        async with (
            gateway.running(plant, deployment) as running,
            httpx.AsyncClient(base_url=running.web_url, trust_env=False) as http,
        ):
            await running.live.submit([Command("Button.Position", 100)])
            await mail.wait_for(2)
            assert (await http.get("/healthz")).json() == {"status": "degraded"}
            for route in ("plant", "alarms", "events", "runs"):
                shown.append((await http.get(f"/api/{route}")).raise_for_status().text)

    async with mail_server() as mail, webhook(status=500) as wrong:
        changes = {
            "gateway.scan_period": 0.1,
            "notify.recipients.mail": {
                "url": mail.url(login="me:${SECRET}@"),
                "priority": "urgent",
            },
            "notify.recipients.hook.url": f"json://127.0.0.1:{wrong.port}/${{SECRET}}",
        }
        with pytest.raises(TankscadaError, match="NOT made safe"):
            await serve(load_plant(BENCH, changes))

    trip, failure, unsafe = (message["Subject"] for message in mail.messages)
    assert "URGENT: LSHH tripped" in trip
    assert "Cannot notify hook (the server answered HTTP 500)" in failure
    assert "NOT made safe: Pump (no reply)" in unsafe
    assert set(mail.passwords) == {PASSWORD}
    assert psutil.Process().children() == children
    ours = [record.getMessage() for record in caplog.records if record.name != "mail.log"]
    assert "hunter2" not in str([shown, ours, capfd.readouterr(), *map(str, mail.messages)])
    stored = b"".join(path.read_bytes() for path in tmp_path.glob("*.*"))
    assert b"${SECRET}" in stored
    assert b"hunter2" not in stored


async def test_a_try_that_is_cut_short_ends_its_process():
    children = psutil.Process().children()
    async with webhook(dripping=True) as slow:
        message, outcome = Message("title", "body", None), Outcome()
        sending = asyncio.create_task(send(f"json://127.0.0.1:{slow.port}", message, 60, outcome))
        await slow.asked.wait()
        sending.cancel()
        done, _ = await asyncio.wait([sending], timeout=5)
    assert done
    assert not outcome.arrived
    assert psutil.Process().children() == children
