"""For whatever watches the gateway."""

import numpy as np
from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse

from tankscada.core.events import AlarmState
from tankscada.core.quality import BAD
from tankscada.core.tags import DataType
from tankscada.engine.health import NOTIFY_ALARM
from tankscada.web.live_routes import Live
from tankscada.web.logins import LOGGED_IN

DEGRADING = ("Gateway.DriverAlarm", "Gateway.HistorianAlarm", "Gateway.StorageAlarm", NOTIFY_ALARM)

router = APIRouter(tags=["Health"])


@router.get("/healthz")
async def healthz(live: Live, response: Response) -> dict[str, str]:
    """503 once the scan has stopped. A lost device, database or recipient is "degraded".

    Needs no login.
    """
    if live.stale:
        response.status_code = 503
        return {"status": "stalled"}
    faults = (live.alarms[name] for name in DEGRADING if name in live.alarms)
    return {"status": "degraded" if any(alarm.active for alarm in faults) else "ok"}


@router.get("/metrics", dependencies=LOGGED_IN, response_class=PlainTextResponse)
async def prometheus(live: Live) -> str:
    """In Prometheus's text format. A bad value is NaN."""
    frame, alarms = live.frame, live.alarms.values()
    values = np.where(frame.qualities >= BAD, np.nan, frame.values).tolist()
    now = dict(zip(frame.tags.positions, values, strict=True))
    plain = {
        "scans_total": now["Gateway.Heartbeat"],
        "overruns_total": now["Gateway.Overruns"],
        "scan_seconds": now["Gateway.ScanTime"] / 1000,
        "driver_connected": now["Gateway.DriverState"],
        "historian_backlog_samples": now["Gateway.HistorianBacklog"],
        "alarms_active": sum(alarm.active for alarm in alarms),
        "alarms_unacknowledged": sum(not alarm.acknowledged for alarm in alarms),
        "alarms_shelved": sum(alarm.state is AlarmState.SHELVED for alarm in alarms),
        "alarms_out_of_service": sum(alarm.out_of_service for alarm in alarms),
    }
    lines = []
    for name, value in plain.items():
        kind = "counter" if name.endswith("_total") else "gauge"
        lines += [f"# TYPE tankscada_{name} {kind}", f"tankscada_{name} {value}"]
    lines.append("# TYPE tankscada_tag gauge")
    for tag in frame.tags:
        if tag.type is not DataType.STRING:
            lines.append(f'tankscada_tag{{name="{tag.name}"}} {now[tag.name]}')
    return "\n".join(lines).replace(" nan", " NaN") + "\n"
