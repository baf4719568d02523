"""The `qhlib` command."""

import importlib
from typing import Any

import click

from qhlib.errors import InputError
from qhlib.machine import collect_less_often

COMMANDS = ("init", "add", "check", "calibrate", "paper", "lab", "export", "clean")


class _Commands(click.Group):
    """Loads only the command asked for, and ends a user's mistake with a message instead of a traceback."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return getattr(importlib.import_module(f"qhlib.commands.{cmd_name}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly, as a pipe into `head` expects
        except (InputError, OSError) as error:
            raise click.ClickException(str(error)) from None
        except MemoryError:
            raise click.ClickException("out of memory; try a smaller --jobs") from None
        except KeyboardInterrupt:
            click.echo("\nInterrupted. What was finished is kept, so the same command resumes.", err=True)
            ctx.exit(130)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="qhlib")
def main() -> None:
    """Quadratic Hawkes processes for order book events. Commands work on the study in the current folder."""
    collect_less_often()
