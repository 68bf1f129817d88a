import pytest

from tests.engine.devices import Bench, bench_plant
from tests.rigs import stepped


@pytest.fixture
def device():
    return Bench()


@pytest.fixture
def start(device, tmp_path):
    """Starts a gateway's engine on `device`; a second call is a restart."""
    return lambda changes=None: stepped(bench_plant(changes), tmp_path, driver=device)


@pytest.fixture
async def bench(start):
    async with start() as rig:
        yield rig
