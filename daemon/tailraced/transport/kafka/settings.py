"""Where Kafka is and how to get in: from a TOML file, overridden by the environment."""

import re
import ssl
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import msgspec

from tailrace.errors import InputError, require_between, require_choice, require_count

PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
ENVIRONMENT_PREFIX = "TAILRACE_KAFKA_"


@dataclass(frozen=True)
class KafkaSettings:
    """Checked settings. Secrets are never flags, and appear in no message or repr."""

    servers: str
    prefix: str = "tailrace"
    security_protocol: str = "PLAINTEXT"
    sasl_mechanism: str = "PLAIN"
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    ssl_ca_file: str | None = None
    ssl_cert_file: str | None = None
    ssl_key_file: str | None = None
    ssl_key_password: str | None = field(default=None, repr=False)
    session_seconds: float = 10.0
    # For topics that Tailrace creates. Partitions cap the daemons and the workers that get work.
    sample_partitions: int = 8
    command_partitions: int = 64
    replication_factor: int | None = None

    def __post_init__(self) -> None:
        for server in self.servers.split(","):
            match = re.fullmatch(r"(?:[\w.-]+|\[[\da-fA-F:.]+\]):(\d{1,5})", server.strip())
            if not match or not 0 < int(match[1]) < 65536:
                # Not quoted, as it may be a URL with a password in it.
                raise InputError("--kafka is not HOST:PORT; give one, or several with commas")
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.prefix):
            raise InputError(f"--prefix is {self.prefix!r}; use letters, digits, '.', '_' and '-'")
        require_choice("security_protocol", self.security_protocol, PROTOCOLS)
        require_choice("sasl_mechanism", self.sasl_mechanism, MECHANISMS)
        require_between("session_seconds", self.session_seconds, 0.5, 300, "give 6 to 60 or so")
        require_count("sample_partitions", self.sample_partitions, 1)
        require_count("command_partitions", self.command_partitions, 1)
        if self.replication_factor is not None:
            require_count("replication_factor", self.replication_factor, 1)
        self._check_security()

    def client_options(self) -> dict[str, Any]:
        """What every kafka-python client needs to connect."""
        options: dict[str, Any] = {
            "bootstrap_servers": [server.strip() for server in self.servers.split(",")],
            "security_protocol": self.security_protocol,
            "ssl_context": self._ssl_context(),
        }
        if self.security_protocol.startswith("SASL"):
            options["sasl_mechanism"] = self.sasl_mechanism
            options["sasl_plain_username"] = self.sasl_username
            options["sasl_plain_password"] = self.sasl_password
        return options

    def _check_security(self) -> None:
        protocol = self.security_protocol
        for name in "sasl_username", "sasl_password":
            if protocol.startswith("SASL") and not getattr(self, name):
                variable = ENVIRONMENT_PREFIX + name.upper()
                raise InputError(f"{name} is missing, and {protocol} needs it; set {variable}")
            if not protocol.startswith("SASL") and getattr(self, name):
                raise InputError(f"{name} has no use with {protocol}; set security_protocol too")
        for name in "ssl_ca_file", "ssl_cert_file", "ssl_key_file":
            if (file := getattr(self, name)) is None:
                continue
            if not protocol.endswith("SSL"):
                raise InputError(f"{name} has no use with {protocol}; set security_protocol too")
            if not Path(file).is_file():
                raise InputError(f"{name} names no file; give the path of a PEM file")
        if self.ssl_key_file and not self.ssl_cert_file:
            raise InputError("ssl_cert_file is missing; give the certificate of ssl_key_file")
        self._ssl_context()

    def _ssl_context(self) -> ssl.SSLContext | None:
        if not self.security_protocol.endswith("SSL"):
            return None
        cure = "ssl_ca_file cannot be used ({}); give certificates in PEM form"
        try:
            context = ssl.create_default_context(cafile=self.ssl_ca_file)
            if self.ssl_cert_file:
                cure = "ssl_cert_file cannot be used ({}); check ssl_key_file and ssl_key_password"
                # With no password at all, OpenSSL would wait for one on the terminal.
                password = self.ssl_key_password or ""
                context.load_cert_chain(self.ssl_cert_file, self.ssl_key_file, password)
        except OSError as error:
            raise InputError(cure.format(error.strerror or error)) from None
        return context


def load_settings(
    servers: str, prefix: str, file: Path | None, environment: Mapping[str, str]
) -> KafkaSettings:
    """The settings in `file`, under those of `TAILRACE_KAFKA_<NAME>` variables."""
    kinds = {each.name: each.type for each in fields(KafkaSettings)[2:]}
    given = _read(file) if file else {}
    if unknown := sorted(given.keys() - kinds.keys()):
        raise InputError(f"{file}: {unknown[0]} is no setting; choose among {', '.join(kinds)}")
    for name, kind in kinds.items():
        variable = ENVIRONMENT_PREFIX + name.upper()
        place = f"{file}: {name}"
        if environment.get(variable):
            given[name], place = environment[variable], variable
        if name in given:
            given[name] = _convert(place, given[name], kind)
    for name in given.keys() & {"security_protocol", "sasl_mechanism"}:
        given[name] = given[name].upper()
    return KafkaSettings(servers, prefix, **given)


def _convert(place: str, value: object, kind: Any) -> Any:
    if isinstance(value, str) and kind in (str, str | None):
        return value
    try:
        return msgspec.convert(value, kind, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"{place} has the wrong type. {error}") from None


def _read(file: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}; give --kafka-config a TOML file") from None
    except UnicodeDecodeError:
        raise InputError(f"{file} is not UTF-8; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        # The parser's own words can quote a character of a password.
        place = re.search(r"\(at .*\)$", str(error))
        raise InputError(f"{file} is not valid TOML {place[0] if place else ''}") from None
