"""The `sthpc` command. Each command imports what it needs, so that `--help` is instant."""

import atexit
import gc
import os
import sys
from typing import Any

import click

from sthpc._version import __version__
from sthpc.cli import doctor, examples, jobs, planning, slurm, stores
from sthpc.errors import SthpcError, Stopped, naming_flags


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        try:
            with naming_flags():
                return super().invoke(context)
        except click.UsageError:
            from sthpc.engine.cluster.ranks import detect_launch

            if (launch := detect_launch()) and launch.rank:  # the first rank says it for all
                sys.exit(0)
            raise
        except KeyboardInterrupt:
            click.echo("Stopped by Ctrl-C.", err=True)
            sys.exit(Stopped.exit_status)
        except SthpcError as error:
            click.echo(str(error) if isinstance(error, Stopped) else f"Error: {error}", err=True)
            sys.exit(error.exit_status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="sthpc")
def main() -> None:
    """Batch space-time statistics: one job file in, one Zarr store out.

    Try: sthpc example sic97 && sthpc run sic97.toml

    Exit status: 0 done, 1 failed, 2 bad input, 75 stopped early and resumable.
    """
    # The workers do the arithmetic; here a BLAS thread for each core would only take their time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collecting garbage during imports and at exit finds none, and takes a fifth of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


for command in (
    jobs.run,
    planning.plan,
    slurm.submit,
    slurm.supervise,
    doctor.doctor,
    stores.status,
    stores.report,
    stores.export,
    examples.example,
):
    main.add_command(command)
