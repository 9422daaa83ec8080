"""Who is calling: a backend with an API key, a signed-in user, or a service with a single-use JWT."""

import asyncio
import time
from typing import Any, NamedTuple

from tempobill.api.fields import NAME, checked
from tempobill.api.jwts import Verifier, claimed_issuer
from tempobill.billing.problems import Forbidden, InvalidRequest, Unauthorized
from tempobill.runtime.settings import LOCAL_MARK
from tempobill.services import Services
from tempobill.store import api_keys, tokens

# A revoked key stops working on every process within this long.
_KEY_TRUSTED_SECONDS = 2
_SERVICE_JWT_LIFE_SECONDS = 300
_MANAGING_ROLES = ("owner", "admin")


class Caller(NamedTuple):
    # How the audit trail and the log name them.
    actor: str
    scopes: frozenset[str]
    # A user is bound to one account; a backend names any.
    account_id: str | None = None
    skips_payment: bool = False


class Callers:
    def __init__(self, services: Services) -> None:
        self._database = services.database
        self._usage_database = services.usage_database
        self._settings = settings = services.settings
        self._users = Verifier(settings.jwt_secret, settings.jwks_url, settings.jwt_issuer, settings.jwt_audience)
        self._services = Verifier(
            settings.service_jwt_secret,
            settings.service_jwks_url,
            settings.service_jwt_issuer,
            settings.service_jwt_audience,
        )
        self._recent_keys: dict[str, tuple[float, asyncio.Task[Caller]]] = {}

    async def identify(self, authorization: str | None, *, takes_service_jwt: bool = False) -> Caller:
        scheme, _, token = (authorization or "").partition(" ")
        token = token.strip()
        if scheme.lower() != "bearer" or not token:
            raise Unauthorized
        if token.startswith(api_keys.KEY_PREFIX):
            return await self._backend(token)
        issuer = self._settings.service_jwt_issuer
        if takes_service_jwt and issuer and claimed_issuer(token) == issuer:
            return await self._service(token)
        return await self.user(token)

    async def user(self, token: str) -> Caller:
        settings, claims = self._settings, await self._users.claims(token)
        try:
            account_id = checked(NAME, _as_text(claims.get(settings.jwt_account_claim)))
        except InvalidRequest:
            raise Forbidden(f"The JWT names no account in its `{settings.jwt_account_claim}` claim.") from None
        role = str(claims.get(settings.jwt_role_claim)).lower().removeprefix("org:")
        scopes = {"read", "manage"} if role in _MANAGING_ROLES else {"read"} if settings.read_role == "member" else ()
        is_verified = claims.get("email_verified", not settings.require_verified_email)
        email = claims.get("email") if is_verified is True else None
        skips_payment = isinstance(email, str) and _mailbox(email) in map(_mailbox, settings.admin_emails)
        return Caller(_actor("user", claims), frozenset(scopes), account_id, skips_payment)

    async def _backend(self, secret: str) -> Caller:
        """Requests that arrive together share one look-up."""
        trusted_until, look_up = self._recent_keys.get(secret) or (0, None)
        if look_up is None or trusted_until < time.monotonic():
            look_up = asyncio.create_task(self._look_up(secret))
            self._recent_keys[secret] = time.monotonic() + _KEY_TRUSTED_SECONDS, look_up
        return look_up.result() if look_up.done() else await asyncio.shield(look_up)

    async def _look_up(self, secret: str) -> Caller:
        try:
            if self._settings.livemode and LOCAL_MARK in secret:
                raise Unauthorized("This API key is the local stack's, and Stripe's key is live.")
            async with self._usage_database.connection() as connection:
                key = await api_keys.find_active(connection, secret)
            if key is None:
                raise Unauthorized("The API key is unknown or revoked.")
        except Exception:
            self._recent_keys.pop(secret, None)
            raise
        # Nobody can mend a bill that they cannot see.
        implied = ["read"] if "support" in key.scopes else []
        return Caller(f"key:{key.id}", frozenset([*key.scopes, *implied]))

    async def _service(self, token: str) -> Caller:
        claims = await self._services.claims(token, "iss", "aud", "sub", "iat", "jti")
        if claims["sub"] not in self._settings.service_jwt_subjects:
            raise Forbidden("The service JWT's subject is not one of those configured.")
        if float(claims["exp"]) - float(claims["iat"]) > _SERVICE_JWT_LIFE_SECONDS:
            raise Unauthorized(f"A service JWT may live for {_SERVICE_JWT_LIFE_SECONDS} seconds at most.")
        async with self._database.connection() as connection:
            if not await tokens.spend_service_jwt(connection, claims["jti"]):
                raise Unauthorized("The service JWT has already been used.")
        return Caller(_actor("service", claims), frozenset({"admin"}))


def _as_text(claim: object) -> object:
    return str(claim) if type(claim) is int else claim


def _mailbox(email: str) -> bytes:
    """Folds only ASCII letters: `str.lower` would turn a stranger's Kelvin sign into an admin's k."""
    return email.encode(errors="surrogatepass").lower()


def _actor(kind: str, claims: dict[str, Any]) -> str:
    subject = "".join(filter(str.isprintable, str(claims.get("sub", "unknown"))))
    return f"{kind}:{subject[:128]}"
