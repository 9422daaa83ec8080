import re
import shutil

import pytest

from tempobill.runtime.env_file import read_env_file
from tempobill.runtime.settings import SERVER_PATH, Settings
from tests.cli.processes import CHECKOUT, succeed
from tests.deployment.compose import FILE, read_compose

SERVICES = read_compose({"POSTGRES_PASSWORD": "password"})["services"]
DOCKERFILE = (CHECKOUT / "Dockerfile").read_text()


async def test_the_compose_file_fits_the_compose_schema():
    assert "ok" in await succeed(CHECKOUT, "check-jsonschema", "--builtin-schema", "vendor.compose-spec", FILE)


def test_images_are_pinned():
    images = [service["image"] for service in SERVICES.values() if "image" in service]
    for image in (*images, re.match(r"FROM (\S+)", DOCKERFILE)[1]):
        assert re.fullmatch(r"[a-z/-]+:\d+\.\d+\S*", image)
    assert SERVICES["temporal"]["image"].split(":")[1] == SERVICES["temporal-schema"]["image"].split(":")[1]


def test_nothing_is_published_beyond_loopback_unless_env_says_so():
    def published(variables):
        services = read_compose(variables | {"POSTGRES_PASSWORD": "password"})["services"]
        ports = [(name, port) for name, service in services.items() for port in service.get("ports", ())]
        return [(name, port) for name, port in ports if not port.startswith("127.0.0.1:")]

    assert published(read_env_file(CHECKOUT / ".env.example")) == []
    assert published({}) == [("api", "8001:8001")]


def test_a_database_of_ones_own_is_used_and_every_log_is_rotated():
    own = read_compose({"POSTGRES_PASSWORD": "password", "DATABASE_URL": "postgresql://db/own"})["services"]
    assert {own[name]["environment"]["DATABASE_URL"] for name in ("migrate", "api", "worker")} == {
        "postgresql://db/own"
    }
    assert all(service["logging"]["options"]["max-size"] for service in SERVICES.values())


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
async def test_the_alerts_pass_promtool_and_each_has_its_remedy_in_the_manual():
    rules, manual = CHECKOUT / "deploy/prometheus/alerts.yml", (CHECKOUT / "docs/operating.md").read_text()
    assert "SUCCESS" in await succeed(CHECKOUT, "promtool", "check", "rules", rules)
    assert re.findall(r"alert: (\w+)", rules.read_text()) == re.findall(
        r"^\| `(Tempobill\w+)` \| (?!Key|Date)", manual, re.M
    )
    for metric in re.findall(r"tempobill_(\w+?)(?:_count)?\b", rules.read_text()):
        assert f"`{metric}" in manual


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_health_checked_or_is_a_step_that_others_wait_for(name):
    is_server = "restart" in SERVICES[name]
    awaited_as = {
        other["depends_on"][name]["condition"] for other in SERVICES.values() if name in other.get("depends_on", ())
    }
    if is_server:
        assert "healthcheck" in SERVICES[name] and awaited_as <= {"service_healthy"}
    else:
        assert awaited_as == {"service_completed_successfully"}


def test_the_image_is_built_from_files_that_reach_it_and_does_not_run_as_root():
    copied = {name for sources in re.findall(r"^COPY ([^-].*) \S+$", DOCKERFILE, re.M) for name in sources.split()}
    assert copied == set(re.findall(r"^!(.*)", (CHECKOUT / ".dockerignore").read_text(), re.M))
    assert all((CHECKOUT / name).exists() for name in copied)
    assert re.findall(r"^USER (.*)", DOCKERFILE, re.M) == ["10001"]


def test_the_example_settings_are_valid_with_every_suggestion_taken(tmp_path):
    taken = tmp_path / ".env"
    taken.write_text(re.sub(r"(?m)^# (?=[A-Z_]+=)", "", (CHECKOUT / ".env.example").read_text()))
    assert {"POSTGRES_PASSWORD", "STRIPE_SECRET_KEY", "TEMPOBILL_MODE"} <= read_env_file(taken).keys()


def test_the_manual_lists_exactly_the_settings_that_exist():
    listed = re.findall(r"^\| `([A-Z_]+)`", (CHECKOUT / "docs/settings.md").read_text(), re.M)
    ours = [name for name in listed if not name.startswith("TEMPORAL_")]
    assert sorted(ours) == sorted([*map(Settings.variable, Settings.model_fields), SERVER_PATH])
    assert {"TEMPORAL_ADDRESS", "TEMPORAL_NAMESPACE", "TEMPORAL_API_KEY"} <= set(listed)
