"""What can be checked of the deployment files without a container engine or a cluster."""

import json
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest
import typer
import yaml

from tailraced.cli import app
from tailraced.runtime.resources import ALLOWED_HOSTS_VARIABLE
from tailraced.transport.kafka.settings import ENVIRONMENT_PREFIX, KafkaSettings

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
COMMANDS = typer.main.get_command(app).commands
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
MANIFESTS = sorted(DEPLOY.glob("kubernetes/*.yaml"))
OBJECTS = [each for path in MANIFESTS for each in yaml.safe_load_all(path.read_text())]
DEPLOYMENTS = [each for each in OBJECTS if each["kind"] == "Deployment"]
CONTAINERS = [each["spec"]["template"]["spec"]["containers"][0] for each in DEPLOYMENTS]


def complaints(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def launches():
    """The arguments and environment of each Tailrace process that a file starts."""
    for name in "daemon", "worker":
        yield COMPOSE[name]["command"], COMPOSE[name]["environment"]
    shared = next(each["data"] for each in OBJECTS if each["kind"] == "ConfigMap")
    for container in CONTAINERS:
        yield container["args"], shared | {each["name"]: each["value"] for each in container["env"]}
    text = (DEPLOY / "systemd/tailrace.env").read_text()
    for unit in sorted(DEPLOY.glob("systemd/*.service")):
        arguments = re.search(r"^ExecStart=\S+ (.*)", unit.read_text(), re.MULTILINE)[1]
        yield arguments.split(), dict(re.findall(r"^(\w+)=(.*)", text, re.MULTILINE))


@pytest.mark.parametrize(("arguments", "environment"), list(launches()))
def test_the_real_command_line_accepts_each_launch(arguments, environment, monkeypatch):
    for variable, value in environment.items():
        monkeypatch.setenv(variable, value)
    command, *rest = arguments
    settings = COMMANDS[command].make_context(command, rest).params
    assert KafkaSettings(settings["kafka"]).servers == environment["TAILRACE_KAFKA"]


def test_every_variable_named_is_one_that_tailrace_reads():
    known = {option.envvar for command in COMMANDS.values() for option in command.params}
    known |= {ENVIRONMENT_PREFIX + each.name.upper() for each in fields(KafkaSettings)}
    known.add(ALLOWED_HOSTS_VARIABLE)
    files = [ROOT / "docs/operations.md", *(path for path in DEPLOY.rglob("*") if path.is_file())]
    text = "".join(path.read_text(encoding="utf-8") for path in files)
    assert set() < set(re.findall(r"TAILRACE_\w*[A-Z]\b", text)) <= known


@pytest.mark.parametrize("command", ["serve", "worker"])
def test_every_setting_can_come_from_the_environment(command):
    """But for a program to run, which comes from the command line alone."""
    assert {option.name for option in COMMANDS[command].params if not option.envvar} <= {"command"}


def test_the_compose_file_meets_its_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    code, output = complaints(*check, DEPLOY / "compose.yaml")
    assert code == 0, output


def test_the_compose_services_find_their_files_and_each_other():
    mounts = [mount for service in COMPOSE.values() for mount in service["volumes"]]
    assert all((DEPLOY / each.split(":")[0]).exists() for each in mounts if each.startswith("."))
    ports = [port for service in COMPOSE.values() for port in service.get("ports", ())]
    assert all(port.startswith("127.0.0.1:") for port in ports)
    daemon, kafka = COMPOSE["daemon"]["environment"], COMPOSE["kafka"]["environment"]
    assert daemon["TAILRACE_KAFKA"] in kafka["KAFKA_ADVERTISED_LISTENERS"]
    target = daemon["TAILRACE_LISTEN"].replace("0.0.0.0", "daemon")
    assert target in (DEPLOY / "prometheus/prometheus.yml").read_text()
    assert (ROOT / "examples" / COMPOSE["daemon"]["command"][1]).is_file()


def test_the_image_is_built_from_files_that_exist_and_does_not_run_as_root():
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    copied = " ".join(re.findall(r"^COPY (?!--)(.*) \S+$", dockerfile, re.MULTILINE)).split()
    allowed = re.findall(r"^!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.MULTILINE)
    assert copied == allowed
    assert all((ROOT / path).exists() for path in copied)
    assert int(re.findall(r"^USER (\d+)", dockerfile, re.MULTILINE)[-1]) > 0


def test_the_image_has_an_init_that_no_manifest_goes_round():
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    assert json.loads(re.search(r"^ENTRYPOINT (.*)", dockerfile, re.MULTILINE)[1])[0] == "tini"
    assert re.search(r"apt-get install .* tini", dockerfile)
    assert not any("command" in container for container in CONTAINERS)


def test_a_daemon_with_a_read_only_root_gets_the_kernels_that_the_image_compiled():
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    order = r"NUMBA_CACHE_DIR=(\S+).*NUMBA_CPU_NAME=.*^USER .*^RUN [^\n]*compilation\.warm_up"
    cache = re.search(order, dockerfile, re.MULTILINE | re.DOTALL)[1]
    pod = DEPLOYMENTS[0]["spec"]["template"]["spec"]
    (copier,), (daemon,) = pod["initContainers"], pod["containers"]
    (mount,) = copier["volumeMounts"]
    assert copier["image"] == daemon["image"]
    assert copier["command"] == ["cp", "-R", f"{cache}/.", mount["mountPath"]]
    assert {"name": mount["name"], "mountPath": cache} in daemon["volumeMounts"]
    volumes = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["volumes"]
    assert {f"{name}:{cache}" for name in volumes} & set(COMPOSE["daemon"]["volumes"])


def test_the_slurm_job_gives_the_worker_its_cores_and_arguments(tmp_path):
    (stub := tmp_path / "tailrace").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    stub.chmod(0o755)
    job = [shutil.which("bash"), DEPLOY / "slurm/worker.sbatch", "--command", "./model {seed}"]
    environment = {"PATH": str(tmp_path), "SLURM_CPUS_PER_TASK": "6"}
    command, *rest = subprocess.check_output(job, env=environment, text=True).splitlines()
    settings = COMMANDS[command].make_context(command, [*rest, "--kafka", "broker:9092"]).params
    wanted = {"workers": 6, "exit_when_idle": 300, "command": "./model {seed}"}
    assert settings.items() >= wanted.items()


def test_daemons_and_workers_share_no_secret_and_each_is_probed_where_it_listens():
    secrets = [e["secretRef"]["name"] for c in CONTAINERS for e in c["envFrom"] if "secretRef" in e]
    assert len(set(secrets)) == len(secrets) == 2
    units = (unit.read_text() for unit in DEPLOY.glob("systemd/*.service"))
    assert len({re.search(r"^EnvironmentFile=-(.*)", each, re.MULTILINE)[1] for each in units}) == 2
    for container in CONTAINERS:
        (listen,) = (each["value"] for each in container["env"] if each["name"].endswith("LISTEN"))
        assert listen.endswith(f":{container['ports'][0]['containerPort']}")
        assert container["livenessProbe"]["httpGet"]["path"] == "/healthz"


def test_the_manifests_meet_the_kubernetes_schemas():
    validator = Path(sys.executable).with_name("kubernetes-validate")
    code, output = complaints(validator, "--strict", *MANIFESTS)
    assert code == 0, output
    assert output.count("passed for resource") == len(OBJECTS)


def test_systemd_accepts_the_units(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not on PATH")
    for unit in DEPLOY.glob("systemd/*.service"):
        installed = unit.read_text().replace("/opt/tailrace/bin", str(Path(sys.executable).parent))
        (tmp_path / unit.name).write_text(installed)
    code, output = complaints("systemd-analyze", "verify", *tmp_path.iterdir())
    assert code == 0, output
    assert "tailrace" not in output  # a misspelt key is only a warning


def test_every_alert_has_a_unit_test_and_a_runbook_line():
    alerts = set(re.findall(r"alert: (\w+)", (DEPLOY / "prometheus/alerts.yml").read_text()))
    cases = yaml.safe_load((DEPLOY / "prometheus/alerts.test.yml").read_text())["tests"]
    checks = [check for case in cases for check in case["alert_rule_test"]]
    assert {check["alertname"] for check in checks if "exp_alerts" in check} == alerts
    manual = (ROOT / "docs/operations.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `(Tailrace\w+)`", manual, re.MULTILINE)) == alerts


def test_the_dashboard_panels_fit_the_grid_without_overlap():
    panels = json.loads((DEPLOY / "grafana/tailrace.json").read_text())["panels"]
    boxes = [panel["gridPos"] for panel in panels]
    cells = [(b["x"] + x, b["y"] + y) for b in boxes for x in range(b["w"]) for y in range(b["h"])]
    assert len(cells) == len(set(cells))
    assert max(x for x, _ in cells) < 24
    assert len({panel["id"] for panel in panels}) == len(panels)
