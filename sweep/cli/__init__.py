"""The `sweep` command. Each subcommand is `command` in the module of its name."""

import importlib
import io
import os
import sys
from typing import Any

import click

from sweep.errors import InputError, RunError, out_of_memory

COMMANDS = (
    *("run", "solve", "models", "init", "derive", "tune"),
    *("plot", "limits", "table", "report", "info", "export", "surrogate"),
    *("verify", "bench"),
)


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Imports a subcommand when it is called, and turns expected failures into messages."""

    def main(self, *arguments: Any, **named: Any) -> Any:
        """Windows encodes redirected output in its code page, which has few Greek letters."""
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                encoding = None if stream.isatty() else "utf-8"
                stream.reconfigure(encoding=encoding, errors="backslashreplace")
        return super().main(*arguments, **named)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return importlib.import_module(f"{__name__}.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise _BadInput(str(error)) from None
        except RunError as error:
            raise click.ClickException(str(error)) from None
        except MemoryError as error:
            raise click.ClickException(out_of_memory(error)) from None
        except BrokenPipeError:
            raise  # click ends quietly when a reader such as `head` has had enough
        except OSError as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="bvp-sweep", prog_name="sweep")
def main() -> None:
    """Solve a boundary value problem over ranges of its parameters, and map where
    closed-form approximations hold.

    Start with `sweep models`, then `sweep init MODEL` and `sweep run FILE`.
    """
    # No result is changed in place, and HDF5 would refuse a file system that has no locks.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
