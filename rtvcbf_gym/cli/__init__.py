"""The `rtvcbf` command. Each subcommand imports its study only when it runs."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

import typer

from rtvcbf_gym import __version__
from rtvcbf_gym.cli import benchmark, check, learning, options, safety, studies
from rtvcbf_gym.support.checks import InputError, MissingExtraError

USAGE_ERROR, INTERRUPTED = 2, 130
GOING_ON = "train, compare and audit go on with --resume, and benchmark when it is repeated"

app = typer.Typer(
    help="Train and compare agents that dock a CubeSat under a safety shield.",
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    studies.compare,
    studies.reproduce,
    learning.train,
    learning.evaluate,
    benchmark.benchmark,
    check.check,
    safety.audit,
    studies.record,
):
    app.command()(_command)


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    version: bool = typer.Option(False, "--version", help="Print the version."),
) -> None:
    if version or context.invoked_subcommand is None:
        typer.echo(__version__ if version else context.get_help())
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. A user's mistake gets one line on standard error, and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A console that cannot show θ must not stop the run.
            stream.reconfigure(errors="replace")
    try:
        with options.reservations, warnings.catch_warnings():
            warnings.showwarning = _warn
            status = app(arguments, prog_name="rtvcbf", standalone_mode=False) or 0
    except (InputError, MissingExtraError) as error:
        return _complain(str(error))
    except OSError as error:
        return _complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    except Exception as error:
        # Typer's usage errors come from Click or from its own copy of Click, by version.
        if not hasattr(error, "format_message"):
            raise
        return _complain(error.format_message())
    if status == INTERRUPTED:
        print(f"rtvcbf: interrupted; {GOING_ON}", file=sys.stderr)
    return int(status)


def _warn(message: Warning | str, *_: Any, **__: Any) -> None:
    print("rtvcbf: warning:", message, file=sys.stderr)


def _complain(message: str) -> int:
    print("rtvcbf: error:", " ".join(message.split()), file=sys.stderr)
    return USAGE_ERROR
