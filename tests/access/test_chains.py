"""Each step of validation, and each way to put files under pki/."""

import base64
import json
import shutil
import subprocess

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import pkcs7

from tankscada.access.certificates import Certificates, ClientCredentials
from tankscada.access.pki import folders, formats
from tankscada.access.pki.formats import split_chain
from tankscada.access.pki.validation import Fault, Purpose
from tests.access.authority import DER, PEM, application, authority, encoded, key, usage, write
from tests.rigs import missing

ROOT = authority("Root")
PLANT = ROOT.authority("Plant")


@pytest.fixture
def pki(tmp_path):
    return tmp_path / "tankscada-data/pki"


@pytest.fixture
def fault(pki):
    """What one running gateway has against a client that sends this chain."""
    certificates = Certificates(pki.parent)

    def examine(*chain):
        objection = certificates.examine(split_chain(encoded(*chain)), Purpose.CLIENT)
        return objection and objection.fault

    return examine


def listed(cli):
    return {row["thumbprint"]: row for row in json.loads(cli("cert", "list", "--json").out)}


def test_trust_comes_from_trusted_and_never_from_issuers_or_the_client(pki, fault):
    client = PLANT.application()
    assert fault(client) is Fault.INCOMPLETE
    assert fault(client, PLANT, ROOT) is Fault.UNTRUSTED
    write(pki / "issuers/certs/both.pem", PLANT, ROOT)
    write(pki / "trusted/crl/astray.pem", ROOT)
    write(pki / "trusted/old/root.pem", ROOT)
    assert fault(client) is Fault.UNTRUSTED
    write(pki / "trusted/certs/root.pem", ROOT)
    assert fault(client) is None
    shutil.rmtree(pki / "issuers")
    assert (fault(client), fault(client, PLANT)) == (Fault.INCOMPLETE, None)


def test_a_trusted_intermediate_does_not_vouch_for_its_siblings(pki, fault):
    write(pki / "trusted/plant.pem", PLANT)
    office = ROOT.authority("Office")
    assert fault(PLANT.application()) is None
    assert fault(office.application(), office, ROOT) is Fault.UNTRUSTED


def under(issuer, *above):
    return [issuer.application(), issuer, *above]


def too_deep():
    last = ROOT.authority("Last", path_length=0)
    return under(last.authority("Deeper"), last)


def for_servers():
    return [x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.SERVER_AUTH])]


FLAWED = {
    "forged": (Fault.INVALID, lambda: [authority("Root").application()]),
    "forged CA": (Fault.INVALID, lambda: under(authority("Root").authority("Plant"))),
    "expired": (Fault.TIME, lambda: [ROOT.application(days=(-9, -1))]),
    "early": (Fault.TIME, lambda: [ROOT.application(days=(1, 9))]),
    "expired CA": (Fault.ISSUER_TIME, lambda: under(ROOT.authority("Old", days=(-9, -1)))),
    "signed by a client": (Fault.ISSUER_USE, lambda: under(ROOT.application("Other"))),
    "no CA flag": (
        Fault.ISSUER_USE,
        lambda: under(ROOT.authority("Bare", without=[x509.BasicConstraints])),
    ),
    "may not sign": (
        Fault.ISSUER_USE,
        lambda: under(ROOT.authority("Lists", instead=[usage("crl_sign")])),
    ),
    "path length": (Fault.ISSUER_USE, too_deep),
    "key usage": (Fault.USE, lambda: [ROOT.application(instead=[usage("digital_signature")])]),
    "a server's": (Fault.USE, lambda: [ROOT.application(instead=for_servers())]),
    "a CA's": (Fault.USE, lambda: [ROOT.authority("Sub", own_key=key())]),
    "short key": (Fault.WEAK, lambda: [ROOT.application(own_key=key(bits=1024))]),
    "short CA key": (Fault.WEAK, lambda: under(ROOT.authority("Weak", own_key=key(bits=1024)))),
    "name constraints": (
        Fault.WEAK,
        lambda: under(
            ROOT.authority("Narrow", instead=[x509.NameConstraints([x509.DNSName("a.b")], None)])
        ),
    ),
}


@pytest.mark.parametrize("flaw", FLAWED)
def test_a_flawed_chain_is_refused(flaw, pki, fault):
    write(pki / "trusted/certs/root.pem", ROOT)
    expected, chain = FLAWED[flaw]
    assert fault(*chain()) is expected


def test_a_renewed_ca_serves_beside_its_expired_certificate(pki, fault):
    old = ROOT.authority("Plant", own_key=PLANT.key, days=(-9, -1))
    write(pki / "trusted/root.pem", ROOT)
    write(pki / "issuers/old.pem", old)
    assert fault(PLANT.application()) is Fault.ISSUER_TIME
    assert fault(PLANT.application(), PLANT) is None


def test_a_trusted_application_is_no_ca_whatever_its_flag_says(pki, fault):
    all_uses = usage("digital_signature", "key_encipherment", "data_encipherment", "key_cert_sign")
    hmi = application(instead=[x509.BasicConstraints(True, 0), all_uses])
    write(pki / "trusted/hmi.pem", hmi)
    assert (fault(hmi), fault(hmi.application("Friend"))) == (None, Fault.ISSUER_USE)


def test_a_clients_chain_file_trusts_that_client_alone(pki, fault, cli, tmp_path):
    one, two = PLANT.application("One"), PLANT.application("Two")
    write(pki / "trusted/one.pem", one, PLANT, ROOT)
    assert cli("cert", "trust", write(tmp_path / "two.pem", ROOT, PLANT, two)).status == 0
    assert [fault(each) for each in (one, two, PLANT.application())] == [
        None,
        None,
        Fault.UNTRUSTED,
    ]


def test_a_ca_that_a_client_brought_is_listed_and_can_be_kept(pki, fault, cli):
    write(pki / "trusted/all.pem", application("Panel"), ROOT)
    assert fault(PLANT.application(), PLANT) is None
    assert listed(cli)[PLANT.thumbprint]["note"] == "CA; sent by a client"
    assert fault(PLANT.application()) is Fault.INCOMPLETE
    assert cli("cert", "trust", "--issuer", PLANT.thumbprint).status == 0
    assert fault(PLANT.application()) is None


def test_revocation_of_a_client_and_of_its_ca(pki, fault):
    write(pki / "trusted/root.pem", ROOT)
    client, other = PLANT.application(), PLANT.application("Other")
    write(pki / "crl/forged.crl", authority("Plant").crl(client))
    assert fault(client, PLANT) is None
    write(pki / "crl/stale.crl", PLANT.crl(client, days=(-9, -1)))
    write(pki / "crl/newer.crl", PLANT.crl())
    assert (fault(client, PLANT), fault(other, PLANT)) == (Fault.REVOKED, None)

    write(pki / "trusted/client.pem", client)  # neither that helps, nor to leave out its CA
    no_lists = ROOT.authority("Plant", own_key=PLANT.key, instead=[usage("key_cert_sign")])
    assert fault(client) is fault(client, no_lists) is Fault.REVOKED
    write(pki / "trusted/other.pem", other)
    write(pki / "issuers/plant.pem", PLANT)
    write(pki / "trusted/crl/root.crl", ROOT.crl(PLANT))
    made_up = authority("Elsewhere").authority("Plant", own_key=PLANT.key)
    assert fault(other) is fault(other, made_up) is Fault.ISSUER_REVOKED


def test_a_hold_is_lifted_and_a_damaged_list_frees_nobody(pki, fault):
    write(pki / "trusted/root.pem", ROOT)
    client = ROOT.application()
    write(pki / "crl/1.crl", ROOT.crl(client, days=(-4, 9), reason="certificate_hold"))
    write(pki / "crl/2.crl", ROOT.crl(days=(-3, 9), delta=True))
    assert fault(client) is Fault.REVOKED
    write(pki / "crl/3.crl", ROOT.crl(days=(-2, 9)))
    assert fault(client) is None
    last = write(pki / "crl/4.crl", ROOT.crl(client, delta=True))
    assert fault(client) is Fault.REVOKED
    last.write_bytes(last.read_bytes()[:90])
    assert fault(client) is Fault.REVOKED


def test_require_crl_wants_a_current_list_of_each_ca(pki):
    strict = Certificates(pki.parent, require_crl=True)
    chain = [PLANT.application().certificate, PLANT.certificate]
    write(pki / "trusted/root.pem", ROOT)
    for crl, expected in (
        (authority("Plant").crl(), Fault.NO_CRL),
        (PLANT.crl(days=(-9, -1)), Fault.NO_CRL),
        (PLANT.crl(), Fault.ISSUER_NO_CRL),
    ):
        write(pki / "crl/plant.crl", crl)
        assert strict.examine(chain, Purpose.CLIENT).fault is expected
    write(pki / "crl/root.crl", ROOT.crl())
    assert strict.examine(chain, Purpose.CLIENT) is None


BOTH = [PLANT.certificate, ROOT.certificate]
FORMS = {
    "trusted/certs/ca.der": encoded(*BOTH),
    "Trusted/Certs/CA [1A2B].CER": encoded(*BOTH, encoding=PEM).replace(b"\n", b"\r\n"),
    "trusted/ca": b"Bag Attributes\n" + encoded(*BOTH, encoding=PEM),
    "trusted/utf-16.crt": encoded(*BOTH, encoding=PEM).decode().encode("utf-16"),
    "trusted/base64.cer": base64.encodebytes(encoded(PLANT)),
    "trusted/ca.p7b": pkcs7.serialize_certificates(BOTH, DER),
    "trusted/ca.P7C": pkcs7.serialize_certificates(BOTH, PEM),
}


@pytest.mark.parametrize("name", FORMS)
def test_files_are_read_in_any_usual_form(name, pki, fault):
    (pki / name).parent.mkdir(parents=True)
    (pki / name).write_bytes(FORMS[name])
    client = PLANT.application()
    assert fault(client) is None
    for folder in ("crl", "trusted/crl", "issuers/crl", "Issuer/CRL"):
        crl = write(pki / folder / "Plant.CRL", PLANT.crl(client), encoding=DER)
        assert fault(client) is Fault.REVOKED
        crl.unlink()
        assert fault(client) is None


def test_an_unreadable_file_is_named_and_stops_nothing(pki, fault, cli):
    good = write(pki / "trusted/certs/root.pem", ROOT)
    bad = {"empty.der": b"", "cut.der": encoded(PLANT)[:99], "key.pem": PLANT.key_pem}
    bad |= {"cut.pem": good.read_bytes()[:200], "notes.txt": b"0 words", "cut.p7b": b"0\x82"}
    for name, content in bad.items():
        good.with_name(name).write_bytes(content)
    good.with_name("gone.der").symlink_to("nowhere")
    assert fault(ROOT.application()) is None
    outcome = cli("cert", "list")
    assert [name for name in (*bad, "gone.der") if name not in outcome.out] == []
    assert cli("cert", "trust", good.with_name("cut.der")).status == 2


def test_no_damage_to_a_chain_raises_or_gets_in(pki):
    write(pki / "trusted/root.pem", ROOT)
    certificates, whole = Certificates(pki.parent), encoded(ROOT.application())
    for place in range(0, len(whole), 3):
        damaged = whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :]
        assert certificates.recheck(split_chain(damaged), Purpose.CLIENT), place


def test_the_commands_promise_no_entry_to_one_that_is_refused(fault, cli, tmp_path):
    of_a_server = x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.SERVER_AUTH])
    unfit = {
        "no clientAuth": PLANT.application("Web", instead=[of_a_server]),
        "no application URI": PLANT.application("Laptop", without=[x509.SubjectAlternativeName]),
        "lacks the key usage": PLANT.application("Mail", instead=[usage("key_agreement")]),
    }
    revoked = PLANT.application("Stolen")
    first = cli("cert", "trust", write(tmp_path / "ca.pem", PLANT, PLANT.crl(revoked)))
    assert "is it the gateway's --data-dir?" in first.err
    for why, client in unfit.items():
        fault(client)
        assert why in listed(cli)[client.thumbprint]["note"]
    outcome = cli("cert", "trust", write(tmp_path / "stolen.pem", revoked))
    assert 'But "Stolen" is still refused: it was revoked by "Plant"' in outcome.out


def test_the_advice_names_the_lowest_ca(pki):
    chain = split_chain(encoded(PLANT.application(), PLANT, ROOT))
    assert 'trust its CA, "Plant"' in Certificates(pki.parent).examine(chain, Purpose.CLIENT).why


def test_reject_shuts_out_one_client_of_a_trusted_ca_for_good(fault, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "MOST_NOTED", 2)
    client, other = PLANT.application(), PLANT.application("Other")
    assert fault(client)  # to have been turned away is no mark against it
    assert cli("cert", "trust", write(tmp_path / "chain.pem", PLANT, ROOT)).status == 0
    assert "unless opcua.require_crl" in listed(cli)[client.thumbprint]["note"]
    assert cli("cert", "trust", write(tmp_path / "lists.pem", PLANT.crl(), ROOT.crl())).status == 0
    assert listed(cli)[client.thumbprint]["note"] == "its CA now lets it in"
    assert fault(client) is None
    assert listed(cli)[client.thumbprint]["state"] == "admitted"

    assert cli("cert", "reject", client.thumbprint[:8]).status == 0
    for number in range(4):
        fault(application(f"Stranger {number}"))
    assert (fault(client), fault(other)) == (Fault.UNTRUSTED, None)
    assert [row["state"] for row in listed(cli).values()].count("rejected") == 3
    assert cli("cert", "remove", client.thumbprint).status == 0
    assert fault(client) is None
    assert cli("cert", "reject", PLANT.thumbprint).status == 0
    assert fault(other, PLANT) is Fault.UNTRUSTED
    assert cli("cert", "trust", PLANT.thumbprint).status == 0
    assert fault(other) is None


def test_the_commands_take_issuers_and_lists(pki, fault, cli, tmp_path):
    client = PLANT.application()
    assert cli("cert", "trust", "--issuer", write(tmp_path / "a.pem", client)).status == 2
    assert cli("cert", "trust", "--issuer", write(tmp_path / "a.pem", PLANT)).status == 0
    assert fault(client) is Fault.INCOMPLETE
    assert "no revocation list" in cli("cert", "trust", write(tmp_path / "a.pem", ROOT)).err
    assert fault(client) is None
    forged = cli("cert", "trust", write(tmp_path / "a.crl", authority("Plant").crl()))
    assert (forged.status, "did not sign it" in forged.err) == (2, True)
    for crl in (PLANT.crl(days=(-2, 90)), PLANT.crl(client)):
        assert cli("cert", "trust", write(tmp_path / "a.crl", crl)).status == 0
    assert fault(client) is Fault.REVOKED
    rows = [(row["state"], row["subject"], row["note"]) for row in listed(cli).values()]
    assert rows == [
        ("trusted", "CN=Root", "CA"),
        ("issuer", "CN=Plant", "CA"),
        ("crl", "CN=Plant", "revokes 1"),
        ("rejected", "CN=HMI", "revoked"),
    ]

    bundle = write(pki / "trusted/theirs.pem", one := authority("One"), authority("Two"))
    assert str(bundle.name) in cli("cert", "remove", one.thumbprint).err
    assert cli("cert", "reject", one.thumbprint).status == 0
    assert (bundle.exists(), fault(one.application())) == (True, Fault.UNTRUSTED)


def test_a_recheck_reads_no_file_yet_sees_a_change(pki, monkeypatch):
    write(pki / "trusted/root.pem", ROOT)
    certificates, client = Certificates(pki.parent), ROOT.application()
    crl = write(pki / "crl/root.crl", ROOT.crl())
    assert certificates.recheck([client.certificate], Purpose.CLIENT) is None
    read = []
    monkeypatch.setattr(folders, "read_bundle", lambda p: read.append(p) or formats.read_bundle(p))
    monkeypatch.setattr(folders, "RECHECK_AFTER", 0)
    assert (certificates.recheck([client.certificate], Purpose.CLIENT), read) == (None, [])
    write(crl, ROOT.crl(client))
    assert certificates.recheck([client.certificate], Purpose.CLIENT).fault is Fault.REVOKED
    assert read == [crl]


def test_a_device_signed_by_a_ca_must_be_the_one_that_was_called(pki):
    write(pki / "trusted/root.pem", ROOT)
    credentials, plc = ClientCredentials(pki.parent, "rig"), PLANT.application("PLC")
    assert credentials.objection(encoded(plc, PLANT), "127.0.0.1") == ""
    assert "is not for plc7" in credentials.objection(encoded(plc, PLANT), "plc7")
    write(pki / "trusted/plc.pem", plc)
    assert credentials.objection(encoded(plc), "plc7") == ""
    write(pki / "crl/plant.crl", PLANT.crl(plc))
    assert "was revoked" in credentials.objection(encoded(plc, PLANT), "plc7")
    assert credentials.objection(b"", "plc7") == "is malformed"


def test_what_openssl_makes(pki, fault, tmp_path):
    """With signatures by PSS and by SHA-1, and a revocation list inside PKCS #7."""
    if not shutil.which("openssl"):
        missing("openssl is not installed")

    def openssl(line):
        subprocess.run(["openssl", *line.split()], cwd=tmp_path, check=True, capture_output=True)

    def signed(name, how):
        openssl(f"x509 -req -in hmi.csr -CA ca.pem -CAkey ca.key -out {name} -days 9 {how}")
        return x509.load_pem_x509_certificate((tmp_path / name).read_bytes())

    (tmp_path / "ca.key").write_bytes(application(own_key=key("ca")).key_pem)
    (tmp_path / "hmi.key").write_bytes(application().key_pem)
    (tmp_path / "index").touch()
    (tmp_path / "ca.cnf").write_text("[ca]\ndefault_ca=x\n[x]\ndatabase=index\ndefault_md=sha256")
    openssl("req -x509 -key ca.key -subj /CN=Works -out ca.pem -days 99")
    openssl("req -new -key hmi.key -subj /CN=HMI -out hmi.csr")
    good = signed("hmi.pem", "-set_serial 2 -sigopt rsa_padding_mode:pss")
    (pki / "trusted").mkdir(parents=True)
    openssl(f"x509 -in ca.pem -trustout -addtrust clientAuth -out {pki}/trusted/ca.pem")
    assert (fault(good), fault(signed("old.pem", "-set_serial 3 -sha1"))) == (None, Fault.WEAK)

    as_ca = "ca -config ca.cnf -cert ca.pem -keyfile ca.key"
    openssl(f"{as_ca} -revoke hmi.pem")
    openssl(f"{as_ca} -gencrl -crldays 30 -out ca.crl -sigopt rsa_padding_mode:pss")
    openssl(f"crl2pkcs7 -in ca.crl -certfile ca.pem -outform DER -out {pki}/trusted/ca.p7b")
    assert fault(good) is Fault.REVOKED
