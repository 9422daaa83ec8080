"""Sends several statements in one packet, and waits once for all their rows.

The driver's own pipeline writes to the socket, and may give up the event loop, for each statement. So this uses its
wrapper of libpq.
"""

import re
from collections.abc import Sequence
from functools import cache
from itertools import count

from psycopg import errors, generators, pq
from psycopg.abc import PQGen, Transformer
from psycopg.adapt import PyFormat
from psycopg.rows import TupleRow

from tempobill.store.database import BEGIN, BEGIN_SNAPSHOT, Connection, Statement

_STATEMENT_NUMBERS = count()


async def in_one_trip(connection: Connection, *statements: Statement) -> list[list[TupleRow]]:
    """They run in order, and each sees what was committed before it began."""
    if connection.pooler_settings:
        # One at a time, because a pooler may not keep prepared statements.
        begins = {text: f"{text}; {connection.pooler_settings}" for text, _ in (BEGIN, BEGIN_SNAPSHOT)}
        cursors = [await connection.execute(begins.get(text, text), parameters) for text, parameters in statements]
        return [[] if cursor.rownumber is None else await cursor.fetchall() for cursor in cursors]
    dump = connection.transformer.dump_sequence
    dumped = [(text, dump(parameters, [PyFormat.TEXT] * len(parameters))) for text, parameters in statements]
    async with connection.lock:
        try:
            results = await connection.wait(_exchange(connection, dumped))
        finally:
            if connection.pgconn.pipeline_status:
                # Interrupted with answers unread.
                connection.pgconn.finish()
    return [_rows_of(result, connection.transformer) for result in results]


def _exchange(connection: Connection, statements: Sequence[Statement]) -> PQGen[list[pq.abc.PGresult]]:
    wire, names = connection.pgconn, connection.statement_names
    new = {text: b"trip_%d" % next(_STATEMENT_NUMBERS) for text, _ in statements if text not in names}
    # For each message, the text that it prepares, or None if it runs one.
    sent: list[str | None] = []
    wire.enter_pipeline_mode()
    for text, parameters in statements:
        if text in new and text not in sent:
            wire.send_prepare(new[text], _numbered(text))
            sent.append(text)
        wire.send_query_prepared(new.get(text) or names[text], parameters)
        sent.append(None)
    wire.pipeline_sync()
    yield from generators.send(wire)

    results, failure = [], None
    for prepared in sent:
        result, *_ = yield from generators.fetch_many(wire)
        if result.status == pq.ExecStatus.FATAL_ERROR:
            failure = failure or errors.error_from_result(result)
            if wire.status == pq.ConnStatus.BAD:
                raise failure
        elif prepared is None:
            results.append(result)
        elif result.status == pq.ExecStatus.COMMAND_OK:
            names[prepared] = new[prepared]
    yield from generators.fetch_many(wire)
    wire.exit_pipeline_mode()
    if failure:
        raise failure
    return results


@cache
def _numbered(text: str) -> bytes:
    numbers = count(1)
    return re.sub("%[s%]", lambda found: "%" if found[0] == "%%" else f"${next(numbers)}", text).encode()


def _rows_of(result: pq.abc.PGresult, transformer: Transformer) -> list[TupleRow]:
    if not result.ntuples:
        return []
    transformer.set_pgresult(result)
    return transformer.load_rows(0, result.ntuples, tuple)
