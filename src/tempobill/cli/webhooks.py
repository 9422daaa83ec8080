"""The webhooks that are sent to the product."""

from typing import TYPE_CHECKING

import typer

from tempobill.cli.output import say
from tempobill.cli.running import DataDir, operator_settings, run_connected

if TYPE_CHECKING:
    from tempobill.services import Services

app = typer.Typer(no_args_is_help=True, help="The webhooks that are sent to your product.")


@app.command()
def resume(data_dir: DataDir = None) -> None:
    """Send again to an endpoint that answered 410 Gone, starting with the events kept since."""
    from tempobill.store.trail import outbox

    async def work(services: "Services") -> bool:
        async with services.database.connection() as connection:
            return await outbox.resume(connection)

    say("Sending again." if run_connected(operator_settings(data_dir), work) else "Sending had not stopped.")
