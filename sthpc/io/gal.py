"""GAL files, in which GeoDa, PySAL and spdep list each site's neighbours."""

import re
from pathlib import Path

from sthpc._text import shortened
from sthpc.errors import InputError
from sthpc.io.names import canonical
from sthpc.io.text import decode, read_bytes

_COUNT = re.compile(r"\d{1,18}")


def read_gal(path: Path) -> dict[str, list[str]]:
    """After a header, each site has a line with its name and a count, and one with so many
    names."""
    numbered = enumerate(decode(read_bytes(path), path).splitlines(), 1)
    lines = iter([(number, canonical(line).split()) for number, line in numbered if line.strip()])

    def error(number: int, expected: str) -> InputError:
        return InputError(f"{path}, line {number}: a GAL file has {expected} here. Correct it.")

    number, header = next(lines, (1, [""]))
    if not _COUNT.fullmatch(count := header[min(1, len(header) - 1)]):
        raise error(number, "the number of sites")
    links: dict[str, list[str]] = {}
    for number, words in lines:
        if len(words) != 2 or not _COUNT.fullmatch(words[1]) or words[0] in links:
            raise error(number, "a new site and its number of neighbours")
        number, links[words[0]] = next(lines, (number + 1, [])) if int(words[1]) else (number, [])
        if len(set(links[words[0]])) != int(words[1]):
            raise error(number, f"the {words[1]} neighbours of {shortened(words[0])}")
    if len(links) != int(count):
        raise InputError(
            f"{path} lists {len(links):,} sites, but its header says {count}. Check it."
        )
    return links
