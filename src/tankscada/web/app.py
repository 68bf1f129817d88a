"""The page and the API as one application."""

import mimetypes
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles

from tankscada.access.policy import Access
from tankscada.core.errors import InputError, TankscadaError
from tankscada.diagram.drawing import Drawing
from tankscada.historian.queries import History
from tankscada.runtime.live import LivePlant
from tankscada.web import (
    alarm_routes,
    client_routes,
    diagram_routes,
    health_routes,
    history_routes,
    live_routes,
    logins,
    stream,
    trend_routes,
)
from tankscada.web.request_guard import Guard


def build_app(
    live: LivePlant, access: Access, history: History, drawing: Drawing, host: str
) -> FastAPI:
    # FastAPI's own viewers load their scripts from the internet.
    app = FastAPI(title="tankscada", version=version("tankscada"), docs_url=None, redoc_url=None)
    app.state.live, app.state.history, app.state.streams = live, history, 0
    app.state.drawing, app.state.clients = drawing, access.clients
    app.state.logins = logins.Logins(access, live)
    of_the_past = (history_routes, trend_routes)
    of_the_present = (live_routes, diagram_routes, alarm_routes, client_routes, stream)
    for part in (logins, *of_the_present, *of_the_past, health_routes):
        app.include_router(part.router)
    app.add_exception_handler(TankscadaError, _explain)
    app.add_exception_handler(RequestValidationError, _explain)
    app.add_middleware(Guard, host_names=(host, *live.plant.web.host_names))

    mimetypes.add_type("text/javascript", ".js")  # the Windows registry often has it wrong
    uplot = find_spec("uplot")
    assert uplot and uplot.origin  # noqa: PT018
    app.mount("/uplot", StaticFiles(directory=Path(uplot.origin).with_name("static")))
    app.mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))
    return app


async def _explain(_: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):  # the usual answer would echo a password
        first = error.errors()[0]
        problem, status = f"{'.'.join(map(str, first['loc']))}: {first['msg']}", 422
    else:
        problem, status = str(error), 422 if isinstance(error, InputError) else 503
    return JSONResponse({"detail": problem.encode(errors="replace").decode()}, status)
