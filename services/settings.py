"""Settings, from `COMPLEDGER_` environment variables."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import Field, FilePath, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from compledger.events.errors import UsageError
from compledger.events.faults import invalid
from compledger.events.fields import Day
from compledger.events.topics import DEFAULT_PREFIX


class Settings(BaseSettings):
    """A ledger's settings. Each is read from the environment as COMPLEDGER_ and its name in capitals."""

    model_config = SettingsConfigDict(env_prefix="COMPLEDGER_", env_ignore_empty=True, frozen=True)

    db: str = Field("compledger.db", repr=False)
    today: Day | None = None
    # Unknown fields can hold what the fund must not keep, such as a worker's diagnosis.
    drop_unknown_fields: bool = False

    kafka: str | None = None
    topic_prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,200}$")] = DEFAULT_PREFIX
    # The consumer group. It defaults to the topic prefix, so that two ledgers on one cluster do not share one.
    group: str | None = None
    partitions: Annotated[int, Field(ge=1)] = 4
    kafka_timeout: Annotated[float, Field(ge=1)] = 30
    kafka_security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    kafka_ca_file: FilePath | None = None
    kafka_cert_file: FilePath | None = None
    kafka_key_file: FilePath | None = None
    kafka_key_password: SecretStr | None = None
    kafka_sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    kafka_username: str | None = None
    kafka_password: SecretStr | None = None

    # The fund's name and address, for the top of an invoice.
    issuer: str | None = None
    max_body_bytes: Annotated[int, Field(ge=1)] = 10_000_000
    max_upload_bytes: Annotated[int, Field(ge=1)] = 100_000_000

    metrics_host: str = "127.0.0.1"
    metrics_port: Annotated[int, Field(ge=1, le=65535)] | None = None

    @classmethod
    def load(cls, **given: Any) -> "Settings":
        """The environment's settings, overridden by the arguments that are not None. Raises UsageError."""
        overrides = {name: value for name, value in given.items() if value is not None}
        try:
            return cls(**overrides)
        except ValidationError as error:
            fault = invalid(error)
            name = fault.field if fault.field in overrides else f"COMPLEDGER_{fault.field.upper()}"
            raise UsageError(f"{name}: {fault.reason}") from None

    def business_date(self) -> date:
        """The date that the ledger takes for today: the `today` setting, or else this machine's date."""
        return self.today or date.today()  # noqa: DTZ011

    @property
    def consumer_group(self) -> str:
        """The name of the workers' Kafka consumer group: the `group` setting, or else the topic prefix."""
        return self.group or self.topic_prefix
