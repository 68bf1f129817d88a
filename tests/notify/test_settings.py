"""[notify] in the plant file, and the secrets that must stay out of it."""

import traceback

import pytest
from apprise import Apprise

from tankscada.config.loading import load_plant
from tankscada.config.notify_urls import check_url, fill_in
from tankscada.core.errors import InputError
from tankscada.runtime.rig import dry_engine
from tests.notify.wiring import BENCH

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:apprise")

SECRET = "hunter2"
MAIL = f"mailto://me:{SECRET}@localhost"
AWKWARD = "p@ss/w#rd%41:?&=+; é"


@pytest.mark.parametrize(
    "url",
    [
        MAIL,
        f"mailto://me:{SECRET}/x@localhost",
        f"mailto://me:12?{SECRET}@localhost",
        f"mailto://me:a@b#{SECRET}@localhost",
        f"mailto://me:{SECRET}${{REST}}@localhost",
        f"mailto://{SECRET}@localhost?user=me",
        f"mailto://localhost?user=me&PASS={SECRET}",
        f"json://me:12/{SECRET}@localhost",
        f"json://localhost?+Authorization=Bearer%20{SECRET}",
        f"json://localhost?-api_key={SECRET}",
        f"jsons://localhost/hooks/{SECRET}abcdefgh12345",
        f"slack://T1/B2/{SECRET}",
        f"https://hooks.example.com/services/{SECRET}",
        f"pover://{SECRET}abcdefgh12345@${{TOKEN}}",
        f"tgram://123456789:{SECRET}/${{CHAT}}",
        f"${{URL}}?token={SECRET}",
        f"json://localhost, {MAIL}",
        f"me:{SECRET}@localhost",
        [MAIL],
    ],
)
def test_a_secret_in_a_url_is_refused_unquoted(url):
    with pytest.raises(ValueError, match=r"holds|should be") as refusal:
        check_url(url)
    assert SECRET not in str(refusal.value)


@pytest.mark.parametrize(
    "changes",
    [
        {"notify": MAIL},
        {"notify.url": MAIL},
        {"notify.recipients": [MAIL]},
        {"notify.recipients": {MAIL: {}}},
        {"notify.recipients.a": SECRET},
        {"notify.recipients.a.url": MAIL},
        {"notify.recipients.a.password": SECRET},
        {"notify.recipients.a": {"url": "${URL}", "priority": MAIL}},
    ],
)
def test_nor_is_one_in_the_wrong_place_quoted(changes):
    with pytest.raises(InputError, match=r"^--set: notify") as refusal:
        load_plant(BENCH, changes)
    assert SECRET not in "".join(traceback.format_exception(refusal.value))


@pytest.mark.parametrize(
    "url",
    [
        "${URL}",
        "${URL}?to=night.shift2030operators@example.com",
        "mailto://localhost:25/a@example.com?from=rig@example.com",
        "mailtos://me:${PASSWORD}@example.com?smtp=mail.example.com&to=a@example.com",
        "json://[::1]:8000/plant-alarms?+Authorization=Bearer ${TOKEN}",
        "json://${HOST}:${PORT}/alarms",
        "slack://${TOKEN}/#control-room",
        "tgram://${TOKEN}/-1001234567890",
    ],
)
def test_a_url_with_no_secret_is_taken(url):
    assert check_url(url) == url


@pytest.mark.parametrize("place", ["me:${P}@${HOST}?", "${HOST}?user=me&pass=${P}&"])
def test_apprise_gets_an_awkward_password_whole(place):
    url = fill_in(f"mailto://{place}from=a@example.com", {"P": AWKWARD, "HOST": "127.0.0.1:2525"})
    service = Apprise.instantiate(url)
    assert (service.password, service.host, service.port) == (AWKWARD, "127.0.0.1", 2525)


def test_only_serve_needs_the_secret(cli, tmp_path):
    plant = (BENCH, "--set", "Notify.Recipients.operator.URL=mailto://me:${UNSET}@localhost")
    checked = cli("check", *plant)
    assert checked.status == 0
    assert "note: notify.recipients.operator.url: serve needs UNSET" in checked.out
    assert cli("simulate", *plant, "--duration", "2s", "--data-dir", "simulated").status == 0
    served = cli("serve", *plant, "--opc-port", 0, "--web-port", 0)
    assert served.status == 2
    assert "operator.url: the environment variable UNSET is not set" in served.err
    assert not (tmp_path / "tankscada-data").exists()


def test_a_plant_with_no_recipients_has_no_such_alarm():
    assert "Gateway.NotifyAlarm" not in dry_engine(load_plant(BENCH)).panel.alarms
