"""notify-test, and what `check` says of [notify]."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Annotated

import typer

from tankscada.cli.options import DEFAULT_PLANT, AsJson, Changes, PlantName, plant_from
from tankscada.cli.output import print_json, print_table
from tankscada.core.errors import InputError, TankscadaError, spelled_as, unknown

if TYPE_CHECKING:
    from tankscada.config.plant import Plant

app = typer.Typer()


@app.command()
def notify_test(
    source: PlantName = DEFAULT_PLANT,
    to: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this recipient.")
    ] = None,
    changes: Changes = None,
    as_json: AsJson = False,
) -> None:
    """Send a test message to each recipient of alarms. No device is touched."""
    import asyncio

    plant = plant_from(source, changes)
    if not plant.notify:
        raise InputError(f"{source}: has no recipients; add [notify.recipients.NAME], with a url")
    known = plant.notify.recipients
    names = list(dict.fromkeys(spelled_as(name, known) for name in to or known))
    for name in names:
        if name not in known:
            raise InputError(f"--to: {unknown('recipient', name, known)}")

    problems = asyncio.run(_try_each(plant, names))
    if as_json:
        print_json([{"name": n, "sent": not why, "problem": why} for n, why in problems.items()])
    else:
        rows = [(name, f"FAILED: {why}" if why else "sent") for name, why in problems.items()]
        print_table(("Recipient", "Result"), rows)
    if failed := [name for name, why in problems.items() if why]:
        raise TankscadaError(f"the test did not reach {', '.join(failed)}")


async def _try_each(plant: Plant, names: list[str]) -> dict[str, str]:
    import asyncio

    from tankscada.config.notify_urls import fill_in
    from tankscada.core.clock import SystemClock
    from tankscada.notify.messages import Wording
    from tankscada.notify.sending import Outcome, send

    async def try_one(name: str) -> str:
        assert plant.notify
        try:
            url = fill_in(plant.notify.recipients[name].url, os.environ)
        except InputError as error:
            return str(error)
        message = Wording(plant).test(name, SystemClock().now())
        await send(url, message, plant.notify.timeout, outcome := Outcome())
        return outcome.describe()

    return dict(zip(names, await asyncio.gather(*map(try_one, names)), strict=True))


def check_recipients(plant: Plant) -> None:
    """A colleague who lacks a secret can still check the rest of the file."""
    if not plant.notify:
        return
    import asyncio

    from tankscada.config.notify_urls import unset_variables
    from tankscada.notify.sending import usable_urls

    complete = []
    for name, recipient in plant.notify.recipients.items():
        key = f"notify.recipients.{name}"
        when = f"after {recipient.delay:g} s unacknowledged" if recipient.delay else "at once"
        print(f"{key}: alarms of priority {recipient.priority} and above, {when}")
        if unset := unset_variables(recipient.url, os.environ):
            print(f"note: {key}.url: serve needs {', '.join(unset)} in its environment (not set)")
        else:
            complete.append(name)
    if complete:
        asyncio.run(usable_urls(plant, complete))
