from tempobill.billing.problems import SetupError
from tempobill.services import Services
from tempobill.store.subscriptions import accounts


async def reseal_provider_keys(services: Services) -> int:
    """Encrypts each under the first of the configured keys, and returns how many there are."""
    vault = services.vault
    if not vault.has_lasting_key:
        raise SetupError("TEMPOBILL_ENCRYPTION_KEYS is not set. Put the new key first, and the old ones after it.")
    async with services.database.connection() as connection:
        account_ids = await accounts.ids_with_byok(connection)
    for account_id in account_ids:
        async with services.database.transaction() as connection:
            await accounts.lock(connection, account_id)
            if stored := await accounts.provider_key(connection, account_id):
                provider, sealed = stored
                await accounts.set_byok(connection, account_id, provider, vault.seal(vault.open(sealed)))
    return len(account_ids)
