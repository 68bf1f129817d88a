import json
from datetime import UTC, datetime

from tankscada.config.loading import load_plant
from tankscada.historian import journal
from tankscada.historian.journal import Search
from tests.engine.devices import Bench, bench_plant
from tests.engine.test_alarm_news import play
from tests.historian.conftest import sql
from tests.rigs import recorded

EVER = datetime(2000, 1, 1, tzinfo=UTC), datetime(2100, 1, 1, tzinfo=UTC)
COMMENTS = ["Überlauf ΟΔΟΣ", "100% a_b", "100 axb", "[x]^*?\\ (a|b).", "ถังล้น → Щит"]
MATCHES = {
    "üBERLAUF οδος": [0],
    "0%": [1],
    "a_b": [1],
    "b 100": [2, 1],
    "100 überlauf": [],
    "[X]^*?\\ (a|b).": [3],
    "*": [3],
    "a.b": [],
    "ล้น щИТ": [4],
    "SCRIPT lic1.sp →": [4, 3, 2, 1, 0],
}


async def test_words_are_found_as_typed_in_any_case_and_pages_join(db, tmp_path):
    async with recorded(load_plant(), tmp_path, db=db) as rig:
        for value, comment in enumerate(COMMENTS):  # all at one instant
            await rig.command("LIC1.SP", 30 + value, comment=comment)
        rig.recorder.flush()
        for text, expected in MATCHES.items():
            found = journal.find(rig.history, Search(text, ["command"]), 10)
            assert [COMMENTS.index(event.comment) for event in found] == expected, text

        paged = journal.find(rig.history, Search(), 2)
        while page := journal.find(rig.history, Search(), 2, paged[-1].id.hex):
            paged += page
        assert paged == rig.history.events(reverse=True)


async def test_only_annunciations_are_counted_also_in_the_first_releases_events(db, tmp_path):
    async with recorded(bench_plant(), tmp_path, db=db, driver=Bench()) as rig:
        await play(rig, "Hi HiHi Hi Lo ok Lo LoLo ack Lo shelve ok Lo ok")
        rig.recorder.flush()
        expected = (5, [journal.Tally("LT1.Alarm", 5, "Tank 1 level is LoLo: 1 cm (was HiHi)")])
        assert journal.most_frequent(rig.history, *EVER, 10) == expected

        for key, stored in sql(db, "SELECT key, alarm FROM events WHERE alarm IS NOT NULL"):
            old = json.loads(stored)
            del old["raised"], old["raised_as"], old["since"], old["always_news"]
            sql(db, f"UPDATE events SET alarm = '{json.dumps(old)}' WHERE key = '{key}'")
        assert journal.most_frequent(rig.history, *EVER, 10) == expected
        assert rig.history.events(kinds=["alarm"])[0].alarm.raised_as == "Hi"
