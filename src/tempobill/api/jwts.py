"""Verifies JWTs by a shared secret or a JWKS. The token never chooses how it is checked."""

import asyncio
import time
from typing import Any

import httpx2
import jwt
from pydantic import SecretStr

from tempobill.billing.problems import DependencyTimeout, Unauthorized
from tempobill.runtime.logs import log

_SECRET_ALGORITHM = "HS256"
_PUBLIC_KEY_ALGORITHMS = ("RS256", "ES256", "EdDSA")
_CLOCK_SKEW_SECONDS = 5
_KEYS_KEPT_SECONDS = 300
# An unknown key id may be a rotation, or somebody making us call the issuer over and over.
_BETWEEN_FETCHES_SECONDS = 1


class Verifier:
    def __init__(
        self, secret: SecretStr | None, jwks_url: str | None, issuer: str | None, audience: str | None
    ) -> None:
        self._secret = secret
        self._published = _PublishedKeys(jwks_url) if jwks_url else None
        self._issuer = issuer
        self._audience = audience

    async def claims(self, token: str, *required: str) -> dict[str, Any]:
        try:
            header = jwt.get_unverified_header(token)
            key, algorithm = await self._key_for(header.get("alg"), header.get("kid"))
            return jwt.decode(
                token,
                key,
                algorithms=[algorithm],
                issuer=self._issuer,
                audience=self._audience,
                leeway=_CLOCK_SKEW_SECONDS,
                options={"require": ["exp", *required], "verify_aud": self._audience is not None, "verify_sub": False},
            )
        except jwt.ExpiredSignatureError:
            raise Unauthorized("The JWT has expired.") from None
        except jwt.MissingRequiredClaimError as error:
            raise Unauthorized(f"The JWT has no `{error.claim}` claim.") from None
        except (jwt.InvalidIssuerError, jwt.InvalidAudienceError):
            raise Unauthorized("The JWT's issuer or audience is not the one configured.") from None
        except (jwt.PyJWTError, ValueError, TypeError, OverflowError):
            raise Unauthorized from None

    async def _key_for(self, algorithm: object, key_id: object) -> tuple[str | jwt.PyJWK, str]:
        if algorithm == _SECRET_ALGORITHM and self._secret:
            return self._secret.get_secret_value(), _SECRET_ALGORITHM
        if algorithm in _PUBLIC_KEY_ALGORITHMS and self._published:
            key = await self._published.find(key_id)
            return key, key.algorithm_name
        raise Unauthorized


def claimed_issuer(token: str) -> object:
    """Unverified: it only chooses which verifier to try."""
    try:
        return jwt.decode(token, options={"verify_signature": False}).get("iss")
    except (jwt.PyJWTError, ValueError):
        return None


class _PublishedKeys:
    def __init__(self, url: str) -> None:
        self._url = url
        self._keys: list[jwt.PyJWK] | None = None
        self._tried_at = -float("inf")
        self._fetching = asyncio.Lock()

    async def find(self, key_id: object) -> jwt.PyJWK:
        if self._age > _KEYS_KEPT_SECONDS or not self._known(key_id):
            await self._refresh()
        if self._keys is None:
            raise DependencyTimeout("The JWKS endpoint is not answering.")
        if key := self._known(key_id):
            return key
        raise Unauthorized("The JWT is signed with a key that the JWKS does not list.")

    @property
    def _age(self) -> float:
        return time.monotonic() - self._tried_at

    def _known(self, key_id: object) -> jwt.PyJWK | None:
        return next((key for key in self._keys or () if key_id in (key.key_id, None)), None)

    async def _refresh(self) -> None:
        """Callers share one fetch. If it fails, the keys that we have stay in use."""
        asked_at = time.monotonic()
        async with self._fetching:
            if self._tried_at >= asked_at:
                return
            await asyncio.sleep(max(0, _BETWEEN_FETCHES_SECONDS - self._age))
            try:
                async with httpx2.AsyncClient(timeout=3) as http:
                    self._keys = _usable_keys((await http.get(self._url)).raise_for_status().json())
            except (httpx2.HTTPError, jwt.PyJWTError, ValueError, AttributeError) as error:
                log.warning("jwks_unavailable", error=type(error).__name__)
            self._tried_at = time.monotonic()


def _usable_keys(published: Any) -> list[jwt.PyJWK]:
    """A list with none left is an answer too: the issuer has withdrawn them all."""
    if not isinstance(published.get("keys"), list):
        raise ValueError("not a JWKS")
    try:
        keys = jwt.PyJWKSet.from_dict(published).keys
    except jwt.PyJWKSetError:
        return []
    return [key for key in keys if key.algorithm_name in _PUBLIC_KEY_ALGORITHMS]
