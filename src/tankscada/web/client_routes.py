"""Who is connected over OPC UA."""

from dataclasses import asdict
from datetime import datetime
from typing import Any

from fastapi import APIRouter, Request

from tankscada.access.clients import MAY_SEE_WHO, Clients
from tankscada.web.json_forms import Json
from tankscada.web.logins import CurrentUser

_WHO = ("user", "role", "address")

router = APIRouter(prefix="/api", tags=["The present"])


@router.get("/clients")
async def list_clients(request: Request, user: CurrentUser) -> Json:
    """OPC UA sessions, recent refusals, and the clients that the gateway calls.

    Unless an engineer asks, `refusals`, `targets` and each session's `user`, `role` and `address`
    are null.
    """
    clients: Clients = request.app.state.clients
    sessions = list(map(_json, clients.sessions()))
    if user.role < MAY_SEE_WHO:
        unnamed = [session | dict.fromkeys(_WHO) for session in sessions]
        return {"sessions": unnamed, "refusals": None, "targets": None}
    return {
        "sessions": sessions,
        "refusals": list(map(_json, clients.refusals)),
        "targets": list(map(_json, clients.targets())),
    }


def _json(record: Any) -> Json:
    return {
        name: value.timestamp() if isinstance(value, datetime) else value
        for name, value in asdict(record).items()
    }
