import contextlib

import pytest

from netopt.api.inputs import document_of
from netopt.runtime.cluster.launcher import plan_processes
from netopt.scenario.load import resolve
from tests.virtual.world import running


@pytest.fixture
def world_of(tmp_path):
    with contextlib.ExitStack() as stack:

        def world_of(keys, launches=(), watched=False, **options):
            scenario = resolve(document_of(keys), deployed=keys.get("rounds") == "forever")
            groups = plan_processes(scenario, None) if watched else None
            world = stack.enter_context(running(scenario, tmp_path, groups=groups, **options))
            for name, process in world.processes.items():
                world.at(dict(launches).get(name, 0.0), process.launch)
            return world

        yield world_of
