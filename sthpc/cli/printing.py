"""Results on standard output, warnings on standard error."""

from collections.abc import Iterable, Mapping
from typing import Any

import click


def print_lines(lines: Mapping[str, str]) -> None:
    width = max(map(len, lines))
    for label, text in lines.items():
        click.echo(f"{click.style(label.ljust(width), bold=True)}  {text}")


def print_results(attributes: Mapping[str, Any], more: Mapping[str, str]) -> None:
    """A store's summary, and for a sweep its table."""
    print_lines(attributes["summary"] | more)
    if table := attributes.get("table"):
        click.echo("\n" + "\n".join(table))


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        click.echo(f"{click.style('Warning:', fg='yellow')} {warning}", err=True)
