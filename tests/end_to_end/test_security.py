"""TLS, mutual TLS, SASL and ACLs, on a broker that denies whatever is not granted."""

import json
import shutil
import subprocess
from contextlib import closing

import pytest
from kafka import KafkaAdminClient
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from tailraced.errors import AccessDenied, LogError
from tailraced.transport.base import Topic
from tailraced.transport.kafka import client as kafka_client
from tailraced.transport.kafka.log import KafkaLog
from tailraced.transport.kafka.settings import KafkaSettings
from tests.broker import missing_tool, running_broker
from tests.cluster import Cluster, wait_for
from tests.races import experiment, undisturbed, verdict, write_experiment

pytestmark = pytest.mark.integration

PASSWORDS = {user: f"{user}-s3cret" for user in ("daemon", "worker", "operator")}
# The table of docs/operations.md. Read and write each imply describe.
GRANTS = {
    "daemon": {
        "READ": ["samples", "status", "daemons"],
        "WRITE": ["samples", "status", "commands", "decisions", "dead-letters"],
    },
    "worker": {"READ": ["commands", "workers"], "WRITE": ["samples"]},
    "operator": {"READ": ["samples", "status"], "WRITE": ["samples", "status"]},
}


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Self-signed certificates: the broker's, a client's, and a stranger's."""
    if reason := missing_tool() or (not shutil.which("openssl") and "there is no `openssl`"):
        pytest.skip(reason)
    folder = tmp_path_factory.mktemp("keys")
    for name in "broker", "client", "stranger":
        command = (
            f"openssl req -x509 -newkey rsa:2048 -days 2 -subj /CN={name} -out {name}.crt "
            f"-addext subjectAltName=IP:127.0.0.1 -keyout {name}.key "
        ) + ("-passout pass:key-s3cret" if name == "client" else "-nodes")
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    (folder / "broker.pem").write_bytes(
        (folder / "broker.key").read_bytes() + (folder / "broker.crt").read_bytes()
    )
    return folder


@pytest.fixture(scope="module")
def guarded(keys):
    """The broker, with topics made beforehand. Its plain listener is the administrator's."""
    login = "org.apache.kafka.common.security.{}LoginModule required{};"
    settings = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": keys / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": keys / "client.crt",
        "listener.name.mutual.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.secure.plain.sasl.jaas.config": login.format(
            "plain.Plain", f' user_operator="{PASSWORDS["operator"]}"'
        ),
        "listener.name.secure.scram-sha-256.sasl.jaas.config": login.format("scram.Scram", ""),
        "listener.name.secure.scram-sha-512.sasl.jaas.config": login.format("scram.Scram", ""),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:CN=client",
    }
    users = [
        f"--add-scram=SCRAM-SHA-{bits}=[name={user},password={PASSWORDS[user]}]"
        for user, bits in (("daemon", 512), ("worker", 256))
    ]
    listeners = {"SECURE": "SASL_SSL", "MUTUAL": "SSL"}
    with running_broker(listeners=listeners, settings=settings, format_options=users) as broker:
        made = KafkaSettings(broker.address, "locked", sample_partitions=2, command_partitions=2)
        KafkaLog(made, create=True).close()
        with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
            admin.create_acls(list(acls()))
        yield broker


def acls():
    for user, grants in GRANTS.items():
        for operation, names in grants.items():
            for name in names:
                kind = ResourceType.GROUP if name in ("daemons", "workers") else ResourceType.TOPIC
                pattern = ResourcePattern(kind, f"locked.{name}", ACLResourcePatternType.LITERAL)
                allowed = ACLOperation[operation], ACLPermissionType.ALLOW
                yield ACL(f"User:{user}", "*", *allowed, pattern)


def login(keys, user, password=None):
    mechanisms = {"daemon": "SCRAM-SHA-512", "worker": "SCRAM-SHA-256", "operator": "PLAIN"}
    return {
        "security_protocol": "SASL_SSL",
        "ssl_ca_file": str(keys / "broker.crt"),
        "sasl_mechanism": mechanisms[user],
        "sasl_username": user,
        "sasl_password": password or PASSWORDS[user],
    }


def variables(settings):
    named = {f"TAILRACE_KAFKA_{name.upper()}": value for name, value in settings.items()}
    return named | {"TAILRACE_LOG_LEVEL": "debug"}


@pytest.fixture
def cluster(guarded, tmp_path):
    with closing(Cluster(guarded.address, "locked", tmp_path)) as started:
        started.env["TAILRACE_KAFKA"] = guarded.address_of("SECURE")
        yield started
        print(started.outputs())
        assert "s3cret" not in started.outputs()
        assert "Traceback" not in started.outputs()


def test_a_race_over_sasl_with_tls_needs_only_the_documented_acls(keys, cluster):
    definition, config = experiment(gap=1.0), cluster.folder / "kafka.toml"
    config.write_text("".join(f'{k} = "{v}"\n' for k, v in login(keys, "operator").items()))
    daemon = cluster.daemon(env=variables(login(keys, "daemon")))
    cluster.worker(env=variables(login(keys, "worker")))
    file = write_experiment(cluster.folder, definition)
    assert cluster.command("submit", file, "--kafka-config", config).returncode == 0
    assert verdict(cluster.decisions("race")[0]) == verdict(undisturbed(definition))
    wait_for(lambda: cluster.listings()["race"].ended)
    audited = cluster.command("audit", "race", "--json", "--kafka-config", config)
    assert json.loads(audited.stdout)["matches"]
    assert "cannot use the log" not in cluster.outputs()
    for route in "/", "/metrics", "/readyz", "/api/experiments", "/api/experiment?name=race":
        assert "s3cret" not in daemon.get(route)[1]


def test_a_wrong_password_is_named_and_turns_readiness_off(keys, cluster):
    env = variables(login(keys, "daemon", "wrong-s3cret"))
    daemon, worker = cluster.daemon(env=env), cluster.worker(env=env)
    wait_for(lambda: "refused the credentials of 'daemon'" in daemon.get("/readyz")[1])
    assert (daemon.get("/readyz")[0], daemon.get("/healthz")[0]) == (503, 200)
    assert worker.popen.wait(timeout=60) == 1
    assert "refused the credentials" in worker.output()
    assert daemon.terminate() == 0


def test_mutual_tls_lets_in_the_known_certificate_only(keys, guarded, monkeypatch):
    def connect(**files):
        paths = {f"ssl_{kind}_file": str(keys / name) for kind, name in files.items()}
        address, secret = guarded.address_of("MUTUAL"), {"ssl_key_password": "key-s3cret"}
        return closing(KafkaLog(KafkaSettings(address, "locked", "SSL", **paths, **secret)))

    with connect(ca="broker.crt", cert="client.crt", key="client.key") as log:
        log.append(Topic.DEAD_LETTERS, 0, b"{}")
        log.flush()
        assert len(list(log.read(Topic.DEAD_LETTERS, 0))) == 1
    monkeypatch.setattr(kafka_client, "CONNECT_SECONDS", 2)
    with pytest.raises(LogError, match="ssl_cert_file"):
        connect(ca="broker.crt")
    with pytest.raises(AccessDenied, match="is not trusted"):
        connect(ca="stranger.crt", cert="client.crt", key="client.key")


def test_a_missing_acl_is_named(keys, guarded):
    settings = KafkaSettings(guarded.address_of("SECURE"), "locked", **login(keys, "worker"))
    with pytest.raises(AccessDenied, match=r"denied access.*locked\."):
        KafkaLog(settings)


def test_readiness_follows_a_broker_that_goes_and_comes_back(keys, guarded, cluster):
    daemon = cluster.daemon(env=variables(login(keys, "daemon")))
    wait_for(daemon.ready)
    guarded.kill()
    try:
        wait_for(lambda: "is unreachable" in daemon.get("/readyz")[1])
        assert daemon.get("/readyz")[0] == 503
    finally:
        guarded.start()
    wait_for(daemon.ready)
