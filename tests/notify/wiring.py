"""Notifications for a plant of `tests/rigs.py`, wired as the gateway wires them."""

import os
from contextlib import asynccontextmanager
from pathlib import Path

from tankscada.config.notify_urls import fill_in
from tankscada.notify import notifier

BENCH = Path(__file__).with_name("bench.toml")


@asynccontextmanager
async def notifying(rig, folder, **options):
    """Delays run on the real clock unless `clock` is given, however the plant is scanned."""
    recipients = rig.live.plant.notify.recipients
    urls = {name: fill_in(recipient.url, os.environ) for name, recipient in recipients.items()}
    async with notifier.notifying(rig.live, urls, folder, **options) as running:
        rig.scanner.notify_status = lambda: running.status
        yield running
