import pytest

from tankscada.access.certificates import Certificates
from tankscada.core.users import Role
from tests.web.sites import served

MOVE = {"tag": "LIC1.SP", "value": 33}


@pytest.fixture
async def site(tmp_path):
    async with served(tmp_path) as rig:
        yield rig


async def test_commands_pass_the_gate_and_are_audited(site):
    for write, status in (
        (MOVE, 200),
        ({**MOVE, "value": 500}, 422),
        ({**MOVE, "tag": "LIC1.OP"}, 409),
    ):
        assert (await site.http.post("/api/commands", json=write)).status_code == status
    assert (await site.http.get("/api/values?tag=LIC1.SP")).json()["values"]["LIC1.SP"][
        "value"
    ] == 33
    site.recorder.flush()
    events = (await site.http.get("/api/events?kind=command")).json()
    assert [(e["via"], e["status"]) for e in events][-1] == ("web", "Good")


async def test_a_repeat_is_answered_as_unchanged_and_not_audited(site):
    answers = [(await site.http.post("/api/commands", json=MOVE)).json() for _ in range(2)]
    assert [(a["status"], a["unchanged"]) for a in answers] == [("Good", False), ("Good", True)]
    site.recorder.flush()
    assert len((await site.http.get("/api/events?kind=command")).json()) == 1


async def test_a_command_that_was_held_up_on_its_way_is_refused(site):
    seen = site.clock.monotonic()
    await site.scan(4)
    assert (await site.http.post("/api/commands", json={**MOVE, "seen": seen})).status_code == 409
    assert site["LIC1.SP"] == 20


@pytest.mark.parametrize(
    ("request_parts", "status"),
    [
        ({"json": MOVE, "headers": {"Origin": "http://other.example"}}, 403),
        ({"json": MOVE, "headers": {"Origin": "null"}}, 403),
        (
            {"json": MOVE, "headers": {"Host": "other.example", "Origin": "http://other.example"}},
            421,
        ),
        (
            {
                "content": '{"tag": "LIC1.SP", "value": 33}',
                "headers": {"Content-Type": "text/plain"},
            },
            415,
        ),
        ({"json": {**MOVE, "comment": "x" * 70_000}}, 413),
        ({"content": "{", "headers": {"Content-Type": "application/json"}}, 422),
    ],
)
async def test_other_sites_and_bad_requests_move_nothing(site, request_parts, status):
    assert (await site.http.post("/api/commands", **request_parts)).status_code == status
    assert site["LIC1.SP"] == 20


async def test_off_loopback_all_but_health_needs_a_login(tmp_path, caplog):
    async with served(tmp_path, believed_host="plant-network") as site:
        assert "in clear" in caplog.text
        site.access.accounts.add("vera", Role.VIEWER, "correct horse")
        paths = (await site.http.get("/openapi.json")).json()["paths"]
        for path in (path for path, methods in paths.items() if "get" in methods):
            expected = 200 if path == "/healthz" else 401
            assert (await site.http.get(path.replace("{run}", "1"))).status_code == expected, path
        metrics = await site.http.get("/metrics", auth=("vera", "correct horse"))
        assert 'tankscada_tag{name="LIC1.SP"} 20.0' in metrics.text

        login = {"name": "vera", "password": "correct horse"}
        assert (
            await site.http.post("/api/login", json=login | {"password": "x"})
        ).status_code == 401
        await site.http.post("/api/login", json=login)
        assert (await site.http.post("/api/commands", json=MOVE)).status_code == 403
        await site.http.post("/api/logout")
        assert (await site.http.get("/api/me")).status_code == 401


async def test_a_stopped_scan_fails_the_health_check_and_shows_no_value(site):
    site.clock.advance(10)
    site.live.check_freshness()
    assert (await site.http.get("/healthz")).status_code == 503
    assert (await site.http.get("/api/values?tag=LT1")).json()["values"]["LT1.PV"]["value"] is None


async def test_trends_keep_spikes_and_gaps(site):
    start = site.clock.now()
    await site.scan(100)
    await site.command("LIC1.SP", 70)
    await site.scan()
    await site.command("LIC1.SP", 20)
    site.clock.advance(300)
    await site.scan(100)
    site.recorder.flush()
    for points in (10, 1000):
        asked = {"tag": "LIC1.SP", "start": start.isoformat(), "end": site.clock.now().isoformat()}
        values = (await site.http.get("/api/trend", params=asked | {"points": points})).json()[
            "LIC1.SP"
        ]["value"]
        assert set(values) == {20, 70, None}


async def test_https(tmp_path):
    import ssl

    files = Certificates(tmp_path)
    files.identity("web", [])
    changes = {"web": {"certificate": str(files.own_certificate), "key": str(files.own_key)}}
    async with served(
        tmp_path, changes, verify=ssl.create_default_context(cafile=files.own_certificate)
    ) as site:
        assert (await site.http.get("/healthz")).url.scheme == "https"
