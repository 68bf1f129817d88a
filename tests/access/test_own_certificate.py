"""The gateway's own certificate, the warnings, and what the first release left in pki/."""

import json
import os
import socket
import subprocess

import pytest
from cryptography import x509

from tankscada.access.accounts import Accounts
from tankscada.access.certificate_watch import MOST_AT_ONCE, CertificateWatch
from tankscada.access.certificates import Certificates
from tankscada.access.pki import own
from tankscada.access.pki.hosts import hosts_in
from tankscada.access.pki.validation import Purpose
from tankscada.config.loading import load_plant
from tankscada.core.clock import VirtualClock
from tankscada.core.users import Role
from tankscada.gateway import Deployment, running
from tankscada.historian.queries import open_history
from tests import released
from tests.access.authority import application, authority, encoded, key, usage, write
from tests.rigs import missing

ROOT = authority("Root", days=(-1, 3000))
PLANT = ROOT.authority("Plant")
DAY = 24 * 3600


@pytest.fixture
def data(tmp_path, monkeypatch):
    keys = iter([key(), key("ca")])
    monkeypatch.setattr(own.rsa, "generate_private_key", lambda *_: next(keys))
    return tmp_path / "tankscada-data"


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_only_a_fit_answer_is_installed(data, cli, tmp_path):
    assert "--data-dir" in cli("cert", "renew").err
    assert cli("cert", "request", "--host", "Rig3.Example", "--subject", "CN=Rig,O=W").status == 0
    before, request = files_in(data / "pki/own"), tmp_path / "gateway.csr"
    other_uri = x509.SubjectAlternativeName([x509.UniformResourceIdentifier("urn:other")])
    for complaint, chain in {
        "no certificate for the key": [PLANT.application(own_key=key("ca")), PLANT],
        "no application URI": [PLANT.answer(request, without=[x509.SubjectAlternativeName])],
        "urn:other": [PLANT.answer(request, instead=[other_uri])],
        "expired": [PLANT.answer(request, days=(-9, -1))],
        "key usage": [PLANT.answer(request, instead=[usage("digital_signature")])],
        "did not sign": [PLANT.answer(request), authority("Plant")],
    }.items():
        outcome = cli("cert", "install", write(tmp_path / "answer.pem", *chain))
        assert (outcome.status, complaint in outcome.err) == (2, True), outcome.err
    assert "is a signing request" in cli("cert", "install", request).err
    assert files_in(data / "pki/own") == before

    answer = write(tmp_path / "answer.pem", signed := PLANT.answer(request))
    assert '"Plant" was not given' in cli("cert", "install", answer).err
    assert cli("cert", "install", write(tmp_path / "cas.pem", ROOT, PLANT), answer).err == ""
    assert Certificates(data).identity("", ()).chain == encoded(signed, PLANT, ROOT)
    assert files_in(data / "pki/own.old-1") == before
    shown = json.loads(cli("cert", "show", "--json").out)
    assert (shown["subject"], shown["issuer"]) == ("CN=Rig,O=W", "CN=Plant")
    assert "rig3.example" in shown["hosts"]
    assert json.loads(cli("cert", "list", "--json").out) == []  # its CA is not trusted for that
    assert "--self-signed" in cli("cert", "renew").err


@pytest.mark.parametrize("failing", ["certificate.pem", "key.pem", "certificate.der"])
@pytest.mark.parametrize("mishap", [OSError, KeyboardInterrupt])
def test_a_new_key_is_never_without_its_certificate(failing, mishap, data, cli, monkeypatch):
    assert cli("cert", "request", "--new-key", 2048).status == 0
    files, save = Certificates(data).own, own.save_atomically
    old, answer = files.load(), PLANT.answer(data.parent / "gateway.csr")
    assert answer.public_key() != old.key.public_key()

    def save_or_fail(path, *arguments, **options):
        if path.resolve() == files.folder.resolve() / failing:
            raise mishap
        save(path, *arguments, **options)

    with monkeypatch.context() as patched:
        patched.setattr(own, "save_atomically", save_or_fail)
        assert cli("cert", "install", write(data.parent / "answer.pem", answer)).status != 0
    assert files.load().certificate in (old.certificate, mishap is KeyboardInterrupt and answer)
    assert cli("cert", "install", "answer.pem").status == 0
    assert files.load().certificate == answer
    assert sorted(files_in(files.folder)) == ["certificate.der", "certificate.pem", "key.pem"]
    assert os.name == "nt" or files.key_file.stat().st_mode & 0o077 == 0


async def warnings_at_start(data, host, changes=None):
    events = []
    plant = load_plant("single-tank", changes or {})
    watch = CertificateWatch(data, plant, host, VirtualClock(), events.append)
    await watch.start()
    await watch.stop()
    return [event.message for event in events]


async def test_a_new_host_is_warned_of_with_the_command_that_mends_it(data, cli):
    old = Certificates(data).identity("rig", ["Rig.Example", "2001:db8::1"])
    for host in ("127.0.0.1", "RIG.example.", "[2001:DB8:0::1]", "0.0.0.0", "::"):
        assert await warnings_at_start(data, host) == []
    names = {"opcua.host_names": ["fe80::1%eth0", "Kühler.example", "localhost"]}
    (warning,) = await warnings_at_start(data, "192.0.2.7", names)
    assert cli(*warning.split("`")[1].split()[1:], "--drop-host", "rig.example").status == 0
    assert await warnings_at_start(data, "192.0.2.7", names) == []
    new = Certificates(data).identity("rig", ())
    assert (new.uri, "rig.example" in hosts_in(new.certificate)) == (old.uri, False)
    assert "xn--khler-kva.example" in hosts_in(new.certificate)


async def test_listening_everywhere_asks_for_a_name_that_others_can_use(data, monkeypatch):
    Certificates(data).identity("rig", ["0.0.0.0"])
    (hint,) = await warnings_at_start(data, "0.0.0.0")
    assert "--host ADDRESS" in hint
    monkeypatch.setattr(socket, "gethostname", lambda: "renamed")
    assert "--host renamed" in (await warnings_at_start(data, "::"))[1]


async def test_all_that_expires_is_warned_of_in_time_and_then_daily(data, cli, tmp_path, caplog):
    soon, certificates = {"days": (-1, 40)}, Certificates(data)
    cli("cert", "request")
    ours = ROOT.answer(tmp_path / "gateway.csr", **soon)
    cli("cert", "install", write(tmp_path / "answer.pem", ours, ROOT))
    issuer = ROOT.authority("Issuer", **soon)
    write(data / "pki/trusted/certs/a.pem", ROOT)
    write(data / "pki/trusted/certs/b.pem", application("Panel", **soon))
    write(data / "pki/issuers/certs/c.pem", issuer)
    write(data / "pki/crl/now.crl", ROOT.crl(days=(-80, 40)), issuer.crl(days=(-1, 999)))
    write(data / "pki/crl/before.crl", ROOT.crl(days=(-99, -9)))
    certificates.examine([ROOT.application("Visitor", **soon).certificate], Purpose.CLIENT)
    certificates.examine([application("Stranger", **soon).certificate], Purpose.CLIENT)
    Accounts(data).add("olga", Role.VIEWER, None, certificate=encoded(application("O", **soon)))
    web = {"certificate": str(write(tmp_path / "web.pem", application(**soon))), "key": "web.key"}
    clock, events = VirtualClock(), []
    plant = load_plant("single-tank", {"web": web})
    watch = CertificateWatch(data, plant, "127.0.0.1", clock, events.append)

    async def after(days):
        events.clear()
        clock.advance(days * DAY)
        await watch.look()
        return [event.message for event in events]

    assert await after(9) == []
    told = await after(2)
    whose = ("web.certificate", "gateway's", "olga", "Panel", "Issuer", "now.crl", "Visitor")
    assert [name for name, text in zip(whose, told, strict=True) if name not in text] == []
    assert all("expires on" in text for text in told)
    assert caplog.messages == told
    assert (await after(0.5), await after(0.5)) == ([], told)
    assert len([text for text in await after(30) if "expired on" in text]) == 5

    for number in range(30):
        write(data / f"pki/trusted/{number}.pem", application(f"Panel {number}", days=(-1, 5)))
    assert len(await after(1)) == MOST_AT_ONCE + 1
    assert cli("cert", "list").out.count("warning: The certificate") == 30


async def test_a_gateway_journals_its_warnings_as_it_starts(data):
    write(data / "pki/trusted/panel.pem", application("Panel", days=(-1, 5)))
    plant = load_plant("single-tank", {"web.enabled": False})
    async with running(plant, Deployment(data, opc_port=0)):
        assert (data / "pki/issuers/crl").is_dir()
    with open_history(data, None) as history:
        (event,) = [each for each in history.events() if each.source == "Certificates"]
    assert '"Panel"' in event.message


def test_what_the_first_release_wrote_still_opens(data, cli, tmp_path):
    python = released.unpack(tmp_path / "released") or missing("no git history here")
    # Its CA is unknown, and its key usage is wrong. It was trusted, so it stays trusted.
    panel = PLANT.application("Panel", instead=[usage("digital_signature")])
    stranger = application("Stranger")
    script = f"""
import pathlib
from tankscada.access.accounts import Accounts, Role
from tankscada.access.certificates import Certificates
data = pathlib.Path({str(data)!r})
Accounts(data).add("olga", Role.OPERATOR, "correct horse")
print(Certificates(data).identity("rig", []).der.hex())
Certificates(data).move({str(write(tmp_path / "panel.pem", panel))!r}, "trusted")
Certificates(data).objection({encoded(stranger)!r})
"""
    ours = subprocess.run([*python, "-c", script], check=True, capture_output=True, text=True)
    certificates = Certificates(data)
    assert certificates.identity("other", []).chain.hex() == ours.stdout.strip()
    rows = json.loads(cli("cert", "list", "--json").out)
    assert [(row["thumbprint"], row["state"]) for row in rows] == [
        (panel.thumbprint, "trusted"),
        (stranger.thumbprint, "rejected"),
    ]
    assert certificates.examine([panel.certificate], Purpose.CLIENT) is None
    assert certificates.examine([stranger.certificate], Purpose.CLIENT)
    assert cli("user", "certificate", "olga", "panel.pem").status == 0
    assert Accounts(data).verify("olga", "correct horse").role is Role.OPERATOR
    assert cli("cert", "reject", panel.thumbprint).status == 0
    assert certificates.examine([panel.certificate], Purpose.CLIENT)
