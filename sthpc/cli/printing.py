"""Results on standard output, warnings on standard error."""

from collections.abc import Iterable, Mapping

import click


def print_lines(lines: Mapping[str, str]) -> None:
    width = max(map(len, lines))
    for label, text in lines.items():
        click.echo(f"{click.style(label.ljust(width), bold=True)}  {text}")


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        click.echo(f"{click.style('Warning:', fg='yellow')} {warning}", err=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
