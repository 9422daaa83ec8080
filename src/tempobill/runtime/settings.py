"""Settings, from environment variables. docs/settings.md describes each."""

import base64
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from tempobill.billing.problems import SetupError

PREFIX = "TEMPOBILL_"
# Not a field, because the local stack needs it before it has a database.
SERVER_PATH = f"{PREFIX}SERVER_PATH"
# Every secret that `tempobill dev` makes up holds this, so that production can refuse it.
LOCAL_MARK = "LocalOnly"


def check_web_url(url: str) -> str:
    is_plain = url.isprintable() and not re.search(r"[\s\\]", url)
    # The parser's own errors quote the URL, which may hold a password.
    with suppress(ValueError):
        parts = urlsplit(url)
        if is_plain and parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url
    raise ValueError("must be an http or https URL")


def origin_of(url: str) -> str:
    parts = urlsplit(url)
    default_port = {"http": ":80", "https": ":443"}[parts.scheme]
    return f"{parts.scheme}://{parts.netloc.lower().removesuffix(default_port)}"


def _check_color(color: str) -> str:
    if not (found := re.fullmatch(r"#?([0-9a-f]{3}|[0-9a-f]{6})", color.lower())):
        raise ValueError("must be a colour in hexadecimal, such as 0f766e")
    return "#" + (found[1] if len(found[1]) == 6 else "".join(digit * 2 for digit in found[1]))


def _check_link(link: str) -> str:
    with suppress(ValueError):
        return link if re.fullmatch(r"mailto:[^\s@]+@\S+", link) else check_web_url(link)
    raise ValueError("must be an http or https URL, or mailto: and an address")


def _secret_like(pattern: str, description: str) -> AfterValidator:
    def check(secret: SecretStr) -> SecretStr:
        if not re.fullmatch(pattern, secret.get_secret_value()):
            raise ValueError(f"must be {description}")
        return secret

    return AfterValidator(check)


def _check_signing_secret(secret: SecretStr) -> SecretStr:
    try:
        if len(base64.b64decode(secret.get_secret_value().removeprefix("whsec_"), validate=True)) >= 24:
            return secret
    except ValueError:
        pass
    raise ValueError("must be whsec_ and at least 24 bytes in base64, such as `openssl rand -base64 32` gives")


def _split(value: Any, separators: str = "[,;]") -> Any:
    return [part.strip() for part in re.split(separators, value) if part.strip()] if isinstance(value, str) else value


def _split_keys(value: Any) -> Any:
    """A key may hold a semicolon. One that reads as several keys is also kept whole, for what it has sealed."""
    if not isinstance(value, str):
        return value
    whole, parts = _split(value, ","), _split(value)
    return parts + [key for key in whole if key not in parts] if all(len(key) >= 32 for key in parts) else whole


_commas = BeforeValidator(_split)
_any_case = BeforeValidator(lambda value: str(value).strip().lower())
WebUrl = Annotated[str, AfterValidator(check_web_url)]
BaseUrl = Annotated[WebUrl, AfterValidator(lambda url: url.rstrip("/"))]
Origins = Annotated[list[Annotated[WebUrl, AfterValidator(origin_of)]], NoDecode, _commas]
Names = Annotated[list[str], NoDecode, _commas]
LongSecret = Annotated[SecretStr, _secret_like(r".{32,}", "at least 32 characters long")]
DatabaseUrl = Annotated[SecretStr, _secret_like(r"postgres(ql)?://.*", "a URL that starts with postgresql://")]
StripeKey = Annotated[SecretStr, _secret_like(r"[sr]k_(test|live)_[!-~]+", "a secret key: sk_live_… or sk_test_…")]
SigningSecret = Annotated[SecretStr, AfterValidator(_check_signing_secret)]
StripeWebhookSecret = Annotated[SecretStr, _secret_like(r"whsec_\S+", "a signing secret: whsec_…")]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=PREFIX,
        env_ignore_empty=True,
        str_strip_whitespace=True,
        validate_by_name=True,
        frozen=True,
    )

    database_url: DatabaseUrl = Field(validation_alias="DATABASE_URL")
    database_read_url: DatabaseUrl | None = Field(default=None, validation_alias="DATABASE_READ_URL")
    database_pool_size: int = Field(default=10, ge=3)
    mode: Annotated[Literal["cloud", "self_hosted"], _any_case] = "cloud"
    accounts: Annotated[Literal["open", "registered"], _any_case] = "open"
    dialect: Annotated[Literal["credits", "identities", "agents", "traces"], _any_case] | None = None
    encryption_keys: Annotated[list[LongSecret], NoDecode, BeforeValidator(_split_keys)] = []

    stripe_secret_key: StripeKey | None = Field(default=None, validation_alias="STRIPE_SECRET_KEY")
    stripe_webhook_secrets: Annotated[list[StripeWebhookSecret], NoDecode, _commas] = Field(
        default=[], validation_alias="STRIPE_WEBHOOK_SECRET"
    )
    stripe_calls_per_second: float | None = Field(default=None, ge=0, allow_inf_nan=False)
    stripe_timeout_seconds: float = Field(default=30, gt=0, allow_inf_nan=False)
    stripe_url: BaseUrl | None = None
    clock_file: Path | None = None

    task_queue: str = "tempobill"
    search_attributes: bool = True
    temporal_ui_url: BaseUrl | None = None

    jwt_secret: LongSecret | None = None
    jwks_url: WebUrl | None = None
    jwt_issuer: str | None = None
    jwt_audience: str | None = None
    jwt_account_claim: str = "org_id"
    jwt_role_claim: str = "org_role"
    jwt_cookie: str = "session"
    read_role: Annotated[Literal["member", "admin"], _any_case] = "member"
    admin_emails: Names = []
    require_verified_email: bool = False

    service_jwt_issuer: str | None = None
    service_jwt_audience: str | None = None
    service_jwt_subjects: Names = []
    service_jwt_secret: LongSecret | None = None
    service_jwks_url: WebUrl | None = None

    console: bool = False
    public_url: BaseUrl | None = None
    app_url: BaseUrl | None = None
    success_url: WebUrl | None = None
    cancel_url: WebUrl | None = None
    portal_return_url: WebUrl | None = None
    redirects: Annotated[Literal["url", "token"], _any_case] = "url"
    allowed_redirect_origins: Origins = []
    cors_origins: Origins = []
    require_idempotency_key: bool = False
    changes_per_minute: int = Field(default=60, ge=1)
    reads_per_minute: int = Field(default=12_000, ge=1)
    max_requests_in_flight: int = Field(default=1000, ge=1)

    product_name: str | None = None
    logo_url: WebUrl | None = None
    brand_color: Annotated[str, AfterValidator(_check_color)] | None = None
    support_url: Annotated[str, AfterValidator(_check_link)] | None = None

    outbound_webhook_url: WebUrl | None = None
    outbound_webhook_secret: Annotated[list[SigningSecret], NoDecode, _commas] = []

    # No event can come for a window that began so long ago.
    retention_days: int | None = Field(default=None, ge=70, le=36_500)
    archive_dir: Path | None = None

    log_level: Annotated[Literal["debug", "info", "warning", "error"], _any_case] = "info"
    metrics_token: SecretStr | None = None

    @property
    def self_hosted(self) -> bool:
        return self.mode == "self_hosted"

    @property
    def livemode(self) -> bool:
        return self.stripe_secret_key is not None and "_live_" in self.stripe_secret_key.get_secret_value()[:8]

    @classmethod
    def variable(cls, field: str) -> str:
        return str(cls.model_fields[field].validation_alias or PREFIX + field.upper())

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_grouped_digits(cls, value: Any, info: ValidationInfo) -> Any:
        """`1.000` is a thousand to some people, and one to the parser."""
        is_count = cls.model_fields[info.field_name or ""].annotation in (int, int | None)
        if is_count and re.fullmatch(r"\d+([.,' ]\d{3})+", str(value).strip()):
            raise ValueError("must be a whole number with no separator, such as 1000")
        return value

    @model_validator(mode="after")
    def _check_companions(self) -> Self:
        self._needs("outbound_webhook_url", "outbound_webhook_secret")
        self._needs("archive_dir", "retention_days")
        self._needs("service_jwt_issuer", "service_jwt_audience")
        self._needs("service_jwt_issuer", "service_jwt_subjects")
        self._needs("service_jwt_issuer", "service_jwt_secret", "service_jwks_url")
        if self.jwt_role_claim == "role":
            raise ValueError(f"{PREFIX}JWT_ROLE_CLAIM must name the role in the organisation, not `role`")
        return self

    @model_validator(mode="after")
    def _refuse_local_stack_with_live_key(self) -> Self:
        for field, value in self if self.livemode else ():
            secrets = [s for s in (value if isinstance(value, list) else [value]) if isinstance(s, SecretStr)]
            is_local = any(LOCAL_MARK in secret.get_secret_value() for secret in secrets)
            if is_local or (value and field in ("clock_file", "stripe_url")):
                raise ValueError(f"{self.variable(field)} is the local stack's, but STRIPE_SECRET_KEY is live")
        return self

    def _needs(self, field: str, *one_of: str) -> None:
        if getattr(self, field) and not any(getattr(self, other) for other in one_of):
            raise ValueError(f"{self.variable(field)} also needs {' or '.join(map(self.variable, one_of))}")

    def require_for_stripe(self, field: str) -> None:
        if not self.self_hosted and not getattr(self, field):
            remedy = f"Set it, or set {PREFIX}MODE=self_hosted to run without Stripe."
            raise SetupError(f"{self.variable(field)} is not set. {remedy}")


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        # The values are left out, because they may be secrets.
        raise SetupError(" ".join(_describe(dict(fault)) for fault in error.errors())) from None


def _describe(fault: dict[str, Any]) -> str:
    message = str(fault["msg"]).removeprefix("Value error, ").removeprefix("Input ")
    if not fault["loc"]:
        return f"{message}."
    name = str(fault["loc"][0])
    variable = Settings.variable(name) if name in Settings.model_fields else name
    return f"{variable} is not set." if fault["type"] == "missing" else f"{variable} {message}."
