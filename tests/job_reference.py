"""The job-file reference, from the settings classes.

python -m tests.job_reference > docs/job-file.md
"""

import importlib
import json
from typing import Literal, get_args, get_origin

from sthpc.jobfile.schema import _sections_in
from sthpc.jobfile.sections import TableFile
from sthpc.kinds.job import KINDS

HEAD = """# Job-file reference

Every key of every kind, with its choices and its default. **Bold** keys are required within their
table. A key with no default shown is fitted, chosen or not used. The linked pages say what each
means.

Any job may have a [`[sweep]`](sweeps.md). Every table that has a `path` to a table of data also
takes the [keys for reading it](input.md): {reading}.
It needs that `path` or, in Python, a [DataFrame](python.md#dataframes) as `table`.
"""
PAGES_OF_KINDS = {
    "krige": "[in space](kriging.md), [in space and time](space-time.md), "
    "[validation](validation.md)",
    "btg": "[BTG](btg.md)",
    "correlogram": "[correlograms](correlogram.md)",
    "rbf": "[splines](rbf.md)",
    "starima": "[STARIMA](starima.md)",
}
READING = [name for name in TableFile.model_fields if name not in ("path", "table")]


def words_of(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [word for inner in get_args(annotation) for word in words_of(inner)]


def rows_of(section, prefix=""):
    keys, below = [], []
    for name, field in section.model_fields.items():
        name = field.alias or name
        inner = next(_sections_in(field.annotation), None)
        if inner:
            below += rows_of(inner, f"{prefix}{name}.")
        elif name not in (*READING, "kind"):
            default = None if field.is_required() else field.get_default(call_default_factory=True)
            text = f"**`{name}`**" if field.is_required() else f"`{name}`"
            text += "" if default in (None, []) else f" = {json.dumps(default)}"
            words = words_of(field.annotation)
            keys.append(text + f" ({', '.join(words)})" * bool(words))
    return [f"| `{prefix[:-1]}` | {'; '.join(keys)} |"] * bool(keys) + below


def reference():
    parts = [HEAD.format(reading=", ".join(f"`{name}`" for name in READING))]
    for kind, module in KINDS.items():
        rows = "\n".join(rows_of(importlib.import_module(module).Settings))
        table = f"| Table | Keys |\n|---|---|\n{rows}\n"
        parts.append(f'## `kind = "{kind}"`\n\nSee {PAGES_OF_KINDS[kind]}.\n\n{table}')
    return "\n".join(parts)


if __name__ == "__main__":
    print(reference(), end="")
