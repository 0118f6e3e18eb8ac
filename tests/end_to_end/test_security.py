"""TLS, mutual TLS, SASL and ACLs, on a broker that denies whatever is not granted."""

import base64
import json
import shutil
import subprocess
import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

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
# The table of docs/farm.md. Read and write each imply describe.
GRANTS = {
    "daemon": {
        "READ": ["samples", "status", "daemons"],
        "WRITE": ["samples", "status", "commands", "decisions", "dead-letters"],
        "DESCRIBE_CONFIGS": ["samples", "status", "commands", "decisions", "dead-letters"],
    },
    "worker": {"READ": ["commands", "workers"], "WRITE": ["samples"]},
    "operator": {
        "READ": ["samples", "status"],
        "WRITE": ["samples", "status"],
        "DESCRIBE_CONFIGS": ["samples", "status"],
    },
}


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Certificates of an authority and its broker, and a client's and a stranger's own.

    `plain-authority.crt` is the same authority as a bare `openssl req -x509` makes it.
    """
    if reason := missing_tool() or (not shutil.which("openssl") and "there is no `openssl`"):
        pytest.skip(reason)
    folder = tmp_path_factory.mktemp("keys")

    def certify(file, name, options):
        command = f"openssl req -x509 -days 2 -subj /CN={name} -out {file}.crt {options}"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)

    for name, options in {
        "authority": "-nodes -addext keyUsage=critical,keyCertSign",
        "broker": "-nodes -CA authority.crt -CAkey authority.key -addext "
        "subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
        "client": "-passout pass:key-s3cret",
        "stranger": "-nodes",
    }.items():
        certify(name, name, f"-newkey rsa:2048 -keyout {name}.key {options}")
    certify("plain-authority", "authority", "-key authority.key")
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
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        # Kafka's own validator for tests: it checks a token's claims, and wants no signature.
        "listener.name.secure.oauthbearer.sasl.jaas.config": login.format(
            "oauthbearer.OAuthBearer", ' unsecuredLoginStringClaim_sub="broker"'
        ),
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
        "ssl_ca_file": str(keys / "authority.crt"),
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
    assert "cannot be checked" not in cluster.outputs()
    cluster.submit(experiment("named", simulator="no-acl"))  # it holds up nothing but itself
    wait_for(lambda: cluster.listings()["named"].snapshot().unserved)
    assert daemon.ready()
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

    with connect(ca="authority.crt", cert="client.crt", key="client.key") as log:
        log.append(Topic.DEAD_LETTERS, 0, b"{}")
        log.flush()
        # An earlier race on this broker may have left a late answer there.
        assert [record.value for record in log.read(Topic.DEAD_LETTERS, 0)].count(b"{}") == 1
    monkeypatch.setattr(kafka_client, "CONNECT_SECONDS", 2)
    with pytest.raises(LogError, match="ssl_cert_file"):
        connect(ca="authority.crt")
    with pytest.raises(AccessDenied, match="is not trusted"):
        connect(ca="stranger.crt", cert="client.crt", key="client.key")


def test_a_missing_acl_is_named(keys, guarded):
    settings = KafkaSettings(guarded.address_of("SECURE"), "locked", **login(keys, "worker"))
    with pytest.raises(AccessDenied, match=r"denied access.*locked\."):
        KafkaLog(settings)


def token(seconds=600):
    claims = {"sub": "operator", "exp": time.time() + seconds}
    parts = (
        base64.urlsafe_b64encode(json.dumps(each).encode()) for each in ({"alg": "none"}, claims)
    )
    return "".join(f"{part.decode().rstrip('=')}." for part in parts)


def with_token(keys, guarded, **source):
    tls = {"ssl_ca_file": str(keys / "authority.crt")}
    settings = KafkaSettings(
        guarded.address_of("SECURE"), "locked", "SASL_SSL", "OAUTHBEARER", **tls, **source
    )
    return closing(KafkaLog(settings, [Topic.SAMPLES, Topic.STATUS]))


def test_a_token_in_a_file_is_read_anew_for_each_connection(keys, guarded, tmp_path, monkeypatch):
    monkeypatch.setattr(kafka_client, "CONNECT_SECONDS", 2)
    file = tmp_path / "token"
    file.write_text(token() + "\n")
    source = {"sasl_oauth_token_file": str(file), "sasl_oauth_extensions": "cluster=one, pool=two"}
    with with_token(keys, guarded, **source) as log:
        assert log.ends(Topic.STATUS)
        file.write_text(token(seconds=-600))
        with pytest.raises(LogError, match=r"token that has expired|refused the OAUTHBEARER"):
            log.append(Topic.SAMPLES, 0, b"{}")


def test_a_token_is_fetched_with_a_clients_secret_and_kept_while_it_lasts(keys, guarded):
    granted = []

    class Issuer(BaseHTTPRequestHandler):
        def do_POST(self):
            form = self.rfile.read(int(self.headers["Content-Length"]))
            known = (
                self.headers["Authorization"] == f"Basic {base64.b64encode(b'app:s3cret').decode()}"
            )
            self.send_response(200 if known else 401)
            self.end_headers()
            self.wfile.write(json.dumps({"access_token": token(), "expires_in": 600}).encode())
            granted.extend([form] * known)

    with HTTPServer(("127.0.0.1", 0), Issuer) as issuer:
        threading.Thread(target=issuer.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{issuer.server_port}/token"
        source = {"sasl_oauth_token_url": url, "sasl_username": "app", "sasl_oauth_scope": "race"}
        with with_token(keys, guarded, **source, sasl_password="s3cret") as log:
            log.append(Topic.SAMPLES, 0, b"{}")
            log.flush()
        with pytest.raises(AccessDenied, match=r"gave no token to 'app' \(HTTP 401"):
            with_token(keys, guarded, **source, sasl_password="wrong")
        issuer.shutdown()
    assert granted == [b"grant_type=client_credentials&scope=race"]


def test_an_authority_that_only_strict_checks_refuse_is_named_with_its_cures(
    keys, guarded, monkeypatch
):
    monkeypatch.setattr(kafka_client, "CONNECT_SECONDS", 2)
    given = login(keys, "daemon") | {"ssl_ca_file": str(keys / "plain-authority.crt")}
    address = guarded.address_of("SECURE")
    with pytest.raises(AccessDenied, match=r"keyUsage=critical,keyCertSign.*ssl_strict = false"):
        KafkaLog(KafkaSettings(address, "locked", **given, ssl_strict=True))
    KafkaLog(KafkaSettings(address, "locked", **given, ssl_strict=False)).close()
    KafkaLog(KafkaSettings(address, "locked", **login(keys, "daemon"), ssl_strict=True)).close()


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
