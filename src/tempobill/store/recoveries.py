"""What a restored database must assume about the time that it has lost."""

from tempobill.store.database import Connection


async def begin(connection: Connection) -> None:
    """Sequences jump to the Unix time: no account sends an event a second, and no backup can turn that back."""
    query = """
        INSERT INTO recoveries (sequence_floor)
        SELECT greatest(extract(epoch FROM now())::bigint, max(sequence_floor) + 1) FROM recoveries
    """
    await connection.execute(query)
    # Any of them may have been used or revoked since.
    await connection.execute("DELETE FROM tokens")
