import shutil
import uuid

import pytest

from tests.containers import engine
from tests.containers.engine import CHECKOUT, Project, call, docker, pip


@pytest.fixture(scope="session")
def wheels(tmp_path_factory):
    if reason := engine.why_no_engine():
        pytest.skip(reason)
    engine.ensure_base_image(tmp_path_factory.mktemp("base"))
    folder = tmp_path_factory.mktemp("wheels")
    requirements = "-r", CHECKOUT / "docker/requirements.txt", "defusedxml"
    pip("download", "--python-version=3.11", "--only-binary=:all:", "--dest", folder, *requirements)
    return folder


@pytest.fixture(scope="session")
def tools(wheels, tmp_path_factory):
    """The command of each generation of Compose."""
    assert shutil.which("docker-compose"), "these tests need docker-compose 1.29, which Debian packages"
    v2 = ["docker", "compose"]
    if call(*v2, "version", check=False).returncode:
        if not shutil.which("micromamba"):
            pytest.fail("these tests need Compose v2: `docker compose`, or micromamba to get conda-forge's")
        folder = tmp_path_factory.mktemp("compose") / "v2"
        call("micromamba", "create", "--yes", "-p", folder, "-c", "conda-forge", "docker-compose=2")
        v2 = [str(folder / "bin/docker-compose")]
    return {"v1": ["docker-compose"], "v2": v2}


@pytest.fixture(scope="session")
def image_names(wheels):
    """Names that no user's image has. They are removed at the end, and the build cache stays."""
    prefix = f"netopt-test-{uuid.uuid4().hex[:8]}"
    yield lambda tag: f"{prefix}:{tag}"
    for name in docker("images", "--format={{.Repository}}:{{.Tag}}", prefix).split():
        docker("rmi", "--no-prune", name)


@pytest.fixture
def adopt(wheels, tools, image_names):
    """Readies a project's folder to run offline. Afterwards, `down` must leave nothing of it."""
    projects = []

    def adopt(folder, tool, image="plain"):
        shutil.copytree(wheels, folder / "docker/wheels")
        projects.append(Project(folder, tools[tool], f"netopt{uuid.uuid4().hex[:8]}", image_names(image)))
        return projects[-1]

    yield adopt
    for project in projects:
        project.take_down()
        assert project.leftovers() == []
