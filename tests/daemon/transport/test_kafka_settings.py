import sys
from types import ModuleType

import pytest
from kafka import KafkaAdminClient

from tailrace.errors import InputError
from tailraced.transport.kafka.settings import load_settings

SASL = 'security_protocol = "sasl_plaintext"\nsasl_username = "ann"\n'
OAUTH = 'security_protocol = "SASL_SSL"\nsasl_mechanism = "oauthbearer"\n'
LOGIN = 'sasl_username = "ann"\nsasl_password = "hunter2"\n'


def load(tmp_path, text="", servers="127.0.0.1:9092", prefix="tailrace", **variables):
    (tmp_path / "kafka.toml").write_text(text)
    environment = {f"TAILRACE_KAFKA_{name.upper()}": value for name, value in variables.items()}
    return load_settings(servers, prefix, tmp_path / "kafka.toml", environment)


def test_the_environment_overrides_the_file(tmp_path):
    text = SASL + 'sasl_password = "old"\nsample_partitions = 3'
    settings = load(tmp_path, text, sasl_password="null", command_partitions="12")
    assert (settings.sample_partitions, settings.command_partitions) == (3, 12)
    assert settings.client_options()["sasl_plain_password"] == "null"
    assert "null" not in repr(settings)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"servers": "localhost"}, "HOST:PORT"),
        ({"servers": "ann:hunter2@localhost:9092"}, "HOST:PORT"),
        ({"prefix": "a/b"}, "--prefix"),
        ({"text": SASL}, "TAILRACE_KAFKA_SASL_PASSWORD"),
        ({"text": 'sasl_password = "hunter2"'}, "no use with PLAINTEXT"),
        ({"text": 'password = "hunter2"'}, "password is no setting"),
        ({"text": "sasl_password = hunter2"}, "not valid TOML .*line 1"),
        ({"text": 'sasl_password = ["hunter2"]'}, "sasl_password has the wrong type"),
        ({"sasl_mechanism": "NTLM"}, "choose one of PLAIN"),
        ({"text": OAUTH}, "sasl_oauth_token_url is missing"),
        ({"text": OAUTH, "sasl_oauth_token_file": "hunter2"}, "sasl_oauth_token_file names no"),
        ({"text": OAUTH + LOGIN, "sasl_oauth_token_url": "http://login.example"}, "use https"),
        ({"text": OAUTH + LOGIN, "sasl_oauth_token_file": __file__}, "sasl_username has no use"),
        ({"text": OAUTH, "sasl_oauth_token_file": __file__, "sasl_oauth_extensions": "x"}, "NAME="),
        ({"security_protocol": "SASL_PLAINTEXT", "sasl_mechanism": "AWS_MSK_IAM"}, "SASL_SSL"),
        ({"compression": "zip"}, "compression"),
        ({"client_id": "two words"}, "client_id"),
        ({"sample_partitions": "many"}, "TAILRACE_KAFKA_SAMPLE_PARTITIONS"),
        ({"security_protocol": "SSL", "ssl_key_file": "hunter2"}, "ssl_key_file names no file"),
        ({"security_protocol": "SSL", "ssl_ca_file": __file__}, "ssl_ca_file cannot be used"),
    ],
)
def test_a_bad_setting_is_named_and_no_secret_is(tmp_path, given, cause):
    with pytest.raises(InputError, match=cause) as caught:
        load(tmp_path, **given)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("mechanism", "package", "extra"),
    [("AWS_MSK_IAM", "botocore", "msk"), ("GSSAPI", "gssapi", "kerberos")],
)
def test_a_login_through_another_package_needs_that_and_no_password(
    tmp_path, monkeypatch, mechanism, package, extra
):
    """Only the settings are tried. Nothing connects, and the package is a blank stand-in."""
    given = {"security_protocol": "SASL_SSL", "sasl_mechanism": mechanism}
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=rf"tailrace\[{extra}\]"):
        load(tmp_path, **given)
    monkeypatch.setitem(sys.modules, package, ModuleType(package))
    named = {"sasl_kerberos_service_name": "broker"} if mechanism == "GSSAPI" else {}
    options = load(tmp_path, **given, **named).client_options()
    assert options.items() >= (given | named).items()
    assert options.keys() <= KafkaAdminClient.DEFAULT_CONFIG.keys()
