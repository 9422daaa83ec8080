import os
import random
import secrets

# Ids need to be unique, not secret, and asking the system for each would slow every event.
_chance = random.Random(secrets.randbits(256))
# A forked process would otherwise repeat its parent's ids.
os.register_at_fork(after_in_child=_chance.seed)


def new_id(prefix: str) -> str:
    return f"{prefix}_{_chance.getrandbits(96):024x}"


def new_secret(prefix: str) -> str:
    return f"{prefix}_{secrets.token_urlsafe(32)}"
