"""Users' JWTs by secret and by JWKS, and the service JWTs of /redeem."""

import asyncio
import base64
import hmac
import json
import time
import uuid

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from starlette.responses import JSONResponse

from tempobill.api import jwts
from tempobill.runtime.http import LOOPBACK, listen, serving, url_of
from tests.api.support import FORBIDDEN, UNAUTHORIZED, bearer
from tests.support.account import ok, refusal

KEYS = {
    "RS256": rsa.generate_private_key(65537, 2048),
    "ES256": ec.generate_private_key(ec.SECP256R1()),
    "EdDSA": ed25519.Ed25519PrivateKey.generate(),
}
ADMITTED = (200, None)
SERVICE_SECRET = "the-secret-of-the-service-issuer-0123"
SERVICE = {
    "service_jwt_issuer": "https://gateway.example.com",
    "service_jwt_audience": "billing",
    "service_jwt_subjects": "redirector",
}
# What /redeem says once it has let the caller in.
NO_SUCH_TOKEN = (403, "token_invalid")


class Issuer:
    """Publishes a JWKS in which each key's id is its algorithm."""

    def __init__(self, url):
        self.url, self.published, self.fetches, self.status = url, ["RS256"], 0, 200

    async def __call__(self, scope, receive, send):
        self.fetches += 1
        keys = [
            jwt.get_algorithm_by_name(name).to_jwk(KEYS[name].public_key(), as_dict=True) | {"kid": name}
            for name in self.published
        ]
        await JSONResponse({"keys": keys}, self.status)(scope, receive, send)


@pytest.fixture
async def issuer(monkeypatch):
    monkeypatch.setattr(jwts, "_BETWEEN_FETCHES_SECONDS", 0.01)
    listener = listen(LOOPBACK, 0)
    async with serving(issuer := Issuer(url_of(listener)), listener):
        yield issuer


def user_claims(**changed):
    return {"org_id": "acme", "org_role": "admin", "exp": int(time.time()) + 3600} | changed


def signed(algorithm, claims=None, key=None):
    return bearer(jwt.encode(claims or user_claims(), key or KEYS[algorithm], algorithm, {"kid": algorithm}))


def signed_by_hand(header, secret):
    """PyJWT refuses to make these."""
    parts = [json.dumps(part).encode() for part in (header, user_claims())]
    message = b".".join(base64.urlsafe_b64encode(part).rstrip(b"=") for part in parts)
    signature = base64.urlsafe_b64encode(hmac.digest(secret, message, "sha256")).rstrip(b"=") if secret else b""
    return bearer((message + b"." + signature).decode())


def service_claims(**changed):
    now = int(time.time())
    claims = {"iss": SERVICE["service_jwt_issuer"], "aud": "billing", "sub": "redirector", "jti": str(uuid.uuid4())}
    claims |= {"iat": now, "exp": now + 300} | changed
    return {name: value for name, value in claims.items() if value is not None}


def service(**changed):
    return bearer(jwt.encode(service_claims(**changed), SERVICE_SECRET))


async def reading(world, headers):
    return refusal(await world.api.get("/status", headers=headers))


async def managing(world, headers):
    return refusal(await world.api.post("/sync", headers=headers))


async def redeeming(world, headers):
    return refusal(await world.account().request("POST", "/redeem", {"token": "tok_unknown"}, headers))


async def test_a_jwt_needs_our_secret_our_algorithm_and_an_expiry(world):
    acme, secret = world.account(), world.identity.jwt_secret
    assert await reading(world, world.user(acme)) == ADMITTED
    assert await reading(world, signed_by_hand({"alg": "HS256"}, secret.encode())) == ADMITTED
    refused = {
        "no expiry": world.user(acme, exp=None),
        "expired": world.user(acme, exp=int(time.time()) - 60),
        "expiry is no time": world.user(acme, exp="never"),
        "expiry is infinite": world.user(acme, exp=float("inf")),
        "not valid yet": world.user(acme, nbf=int(time.time()) + 600),
        "another secret": bearer(jwt.encode(user_claims(), secret + "x")),
        "another algorithm": signed_by_hand({"alg": "HS512"}, secret.encode()),
        "algorithm is no text": signed_by_hand({"alg": ["HS256"]}, secret.encode()),
        "none": signed_by_hand({"alg": "none"}, None),
        "no signature": signed_by_hand({"alg": "HS256"}, None),
        "a public key, with no JWKS": signed("RS256"),
    }
    for fault, headers in refused.items():
        assert await reading(world, headers) == UNAUTHORIZED, fault


async def test_issuer_and_audience_are_checked_only_when_set(world, with_settings):
    acme, ours = world.account(), {"iss": "https://id.example.com", "aud": "billing"}
    assert await reading(world, world.user(acme, iss="anyone", aud="anything")) == ADMITTED
    strict = await with_settings(jwt_issuer=ours["iss"], jwt_audience=ours["aud"])
    assert await reading(strict, world.user(acme, **ours)) == ADMITTED
    assert await reading(strict, world.user(acme, **ours | {"aud": ["shop", "billing"]})) == ADMITTED
    for wrong in ({"iss": None}, {"iss": "https://id.example"}, {"aud": None}, {"aud": "shop"}):
        assert await reading(strict, world.user(acme, **ours | wrong)) == UNAUTHORIZED, wrong


async def test_only_the_role_in_the_organisation_lets_a_user_manage(world):
    acme = world.account()
    for role in ("owner", "admin", "Admin", "org:admin"):
        assert await managing(world, world.user(acme, role)) == ADMITTED
    for role in ("member", "administrator", None, ["admin"]):
        user = bearer(jwt.encode(user_claims(org_role=role, role="admin"), world.identity.jwt_secret))
        assert (await reading(world, user), await managing(world, user)) == (ADMITTED, FORBIDDEN), role


async def test_reads_can_be_closed_to_members(with_settings):
    world = await with_settings(read_role="admin")
    acme = world.account()
    assert await reading(world, world.user(acme, "member")) == FORBIDDEN
    assert await reading(world, world.user(acme, "owner")) == ADMITTED


async def test_the_claims_can_have_other_names(with_settings):
    world = await with_settings(jwt_account_claim="team", jwt_role_claim="team_role")
    acme = world.account()
    owner = world.user(acme, "member", team=42, team_role="owner")
    assert ok(await world.api.post("/sync", headers=owner))["account_id"] == "42"
    assert await managing(world, world.user(acme, "admin", team=42)) == FORBIDDEN
    for team in (None, "", "a\0b", "\ud800", {"id": 1}):
        assert await reading(world, world.user(acme, team=team)) == FORBIDDEN


async def test_a_jwks_is_fetched_once_for_all_its_keys(with_settings, issuer):
    issuer.published = list(KEYS)
    world = await with_settings(jwks_url=issuer.url)
    answers = await asyncio.gather(*(reading(world, signed(algorithm)) for algorithm in [*KEYS] * 3))
    assert set(answers) == {ADMITTED}
    assert await reading(world, signed("RS256")) == ADMITTED
    assert issuer.fetches == 1


async def test_a_rotation_needs_no_restart(with_settings, issuer, monkeypatch):
    world = await with_settings(jwks_url=issuer.url)
    assert await reading(world, signed("RS256")) == ADMITTED
    assert await reading(world, signed("ES256")) == UNAUTHORIZED

    issuer.published = ["RS256", "ES256"]
    assert await reading(world, signed("ES256")) == ADMITTED

    issuer.published = ["ES256"]
    monkeypatch.setattr(jwts, "_KEYS_KEPT_SECONDS", 0)
    assert await reading(world, signed("RS256")) == UNAUTHORIZED

    issuer.published = []
    assert await reading(world, signed("ES256")) == UNAUTHORIZED


async def test_an_admin_address_can_be_made_to_need_proof(with_settings):
    for required, unproven in (("false", "granted"), ("true", "checkout")):
        world = await with_settings(admin_emails="root@example.com", require_verified_email=required)
        for proof, outcome in ((True, "granted"), (None, unproven), (False, "checkout")):
            user = world.user(world.account(), email="root@example.com", email_verified=proof)
            preview = await world.api.post("/checkout/preview", json={"plan": "pro"}, headers=user)
            assert ok(preview)["outcome"] == outcome


async def test_known_keys_outlast_an_outage_of_the_jwks(with_settings, issuer, monkeypatch):
    world = await with_settings(jwks_url=issuer.url)
    monkeypatch.setattr(jwts, "_KEYS_KEPT_SECONDS", 0)
    for issuer.status, expected in ((500, (503, "dependency_timeout")), (200, ADMITTED), (500, ADMITTED)):
        assert await reading(world, signed("RS256")) == expected
    assert issuer.fetches == 3


@pytest.mark.parametrize("secret", [{}, {"jwt_secret": ""}], ids=["with a secret too", "with no secret"])
async def test_a_token_cannot_choose_how_it_is_checked(with_settings, issuer, secret):
    world = await with_settings(jwks_url=issuer.url, **secret)
    public_key = KEYS["RS256"].public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
    assert await reading(world, signed("RS256")) == ADMITTED
    refused = {
        "the public key as a secret": signed_by_hand({"alg": "HS256", "kid": "RS256"}, public_key),
        "none": signed_by_hand({"alg": "none", "kid": "RS256"}, None),
        "another key under a known id": signed("RS256", key=rsa.generate_private_key(65537, 2048)),
        "another algorithm": bearer(jwt.encode(user_claims(), KEYS["RS256"], "PS256", {"kid": "RS256"})),
        "another kind of key": bearer(jwt.encode(user_claims(), KEYS["ES256"], "ES256", {"kid": "RS256"})),
    }
    for fault, headers in refused.items():
        assert await reading(world, headers) == UNAUTHORIZED, fault


async def test_a_service_jwt_redeems_once_and_does_nothing_else(with_settings):
    world = await with_settings(**SERVICE, service_jwt_secret=SERVICE_SECRET)
    acme, once = world.account(), service()
    token = (await acme.ask_for("pro", redirect="token"))["checkout_redirect_token"]
    redeemed = await acme.request("POST", "/redeem", {"token": token}, once)
    assert ok(redeemed)["url"].startswith(world.sandbox_url)
    [line] = [line for line in world.logged("request") if line["request_id"] == redeemed.json()["request_id"]]
    assert (line["caller"], line["account_id"]) == ("service:redirector", acme.id)
    assert await redeeming(world, once) == UNAUTHORIZED

    raced = service()
    answers = await asyncio.gather(*(redeeming(world, raced) for _ in range(10)))
    assert sorted(answers) == [UNAUTHORIZED] * 9 + [NO_SUCH_TOKEN]
    for method, path in (("GET", "/byok"), ("POST", "/assign"), ("GET", "/status")):
        assert refusal(await acme.request(method, path, headers=service())) == UNAUTHORIZED


async def test_every_claim_of_a_service_jwt_is_checked(world, with_settings):
    assert await redeeming(world, service()) == UNAUTHORIZED
    world, now = await with_settings(**SERVICE, service_jwt_secret=SERVICE_SECRET), int(time.time())
    assert await redeeming(world, service()) == NO_SUCH_TOKEN
    assert await redeeming(world, service(sub="stranger")) == FORBIDDEN
    assert await redeeming(world, bearer(jwt.encode(service_claims(), world.identity.jwt_secret))) == UNAUTHORIZED
    for wrong in (
        *({claim: None} for claim in ("iss", "aud", "sub", "iat", "exp", "jti")),
        {"iss": "https://other.example.com"},
        {"aud": "shop"},
        {"iat": now, "exp": now + 301},
        {"iat": now - 200, "exp": now - 60},
        {"iat": now + 3600, "exp": now + 3700},
        {"jti": 7},
    ):
        assert await redeeming(world, service(**wrong)) == UNAUTHORIZED, wrong


async def test_a_service_can_publish_its_keys(with_settings, issuer):
    world = await with_settings(**SERVICE, service_jwks_url=issuer.url)
    assert await redeeming(world, signed("RS256", service_claims())) == NO_SUCH_TOKEN
    assert await redeeming(world, service()) == UNAUTHORIZED
    assert await reading(world, signed("RS256")) == UNAUTHORIZED
