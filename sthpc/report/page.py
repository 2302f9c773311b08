"""A store as one HTML page, which needs no other file and no network."""

import base64
import hashlib
import io
import json
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sthpc._version import __version__
from sthpc.engine.store.manifest import flatten
from sthpc.report.figures import figures_of
from sthpc.report.opening import opening_sentences
from sthpc.report.panels.common import Frames, Panel
from sthpc.report.reading import StoreReader, unfinished_note

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 82rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: white }
h1, td, li { overflow-wrap: anywhere }
.opening { font-size: 1.15rem; max-width: 50rem }
.warnings { background: #fff4e0; border-left: 4px solid #c76b00; padding: 0.5rem 2rem }
.figures { display: grid; gap: 1.5rem;
           grid-template-columns: repeat(auto-fill, minmax(min(28rem, 100%), 1fr)) }
figure { margin: 0 }
img, input { width: 100% }
th { text-align: left; vertical-align: top; padding-right: 1.5rem; white-space: pre }
pre { overflow-x: auto; background: #f5f5f5; padding: 1rem }
"""
_SCRIPT = """
for (const slider of document.querySelectorAll("input")) {
  const frames = [...slider.parentNode.querySelectorAll("img")];
  slider.oninput = () => frames.forEach((frame, n) => frame.hidden = n != slider.value);
}
"""


def save_page(store: Path, path: Path) -> None:
    reader = StoreReader(store)
    with figures_of(reader) as figures:
        drawn = "\n".join(map(_figure, figures))
        opening = " ".join(opening_sentences(reader))
    attributes = reader.attributes
    title = escape(store.resolve().stem)
    warnings = [*filter(None, [unfinished_note(store)]), *attributes["warnings"]]
    settings = {
        key: json.dumps(value, ensure_ascii=False) for key, value in flatten(reader.settings)
    }
    script = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{script}'"
    parts = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n<h1>{title}</h1>",
        f'<p class="opening">{escape(opening)}</p>',
        _warning_list(warnings),
        f'<div class="figures">\n{drawn}\n</div>',
        f"<h2>Summary</h2>\n{_table(attributes['summary'])}",
        _text_table(attributes.get("table", ())),
        f"<h2>Settings</h2>\n{_table(settings)}",
        f"<h2>Versions</h2>\n{_table(_versions(attributes))}",
        f"<script>{_SCRIPT}</script>\n</html>\n",
    ]
    path.write_text("\n".join(filter(None, parts)), "utf-8", "replace")


def _warning_list(warnings: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(warning)}</li>" for warning in warnings)
    return f'<ul class="warnings" aria-label="Warnings">{items}</ul>' if warnings else ""


def _versions(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "run by sthpc": attributes["sthpc_version"],
        "store format": attributes["format_version"],
        "report by sthpc": __version__,
        **{f"SHA-256 of {key}": checksum for key, checksum in attributes["inputs"].items()},
    }


def _table(rows: Mapping[str, Any]) -> str:
    cells = (
        f"<tr><th>{escape(key)}</th><td>{escape(str(value))}</td></tr>"
        for key, value in rows.items()
    )
    return "\n".join(["<table>", *cells, "</table>"])


def _text_table(lines: Sequence[str]) -> str:
    return "<pre>" + escape("\n".join(lines)) + "</pre>" if lines else ""


def _figure(figure: Panel | Frames) -> str:
    if not isinstance(figure, Frames):
        return f"<figure>{_image(figure, is_hidden=False)}</figure>"
    images = "".join(_image(panel, is_hidden=n > 0) for n, panel in enumerate(figure.panels))
    slider = f'<input type="range" aria-label="Time" value="0" max="{len(figure.panels) - 1}">'
    return f"<figure>{images}{slider}</figure>"


def _image(panel: Panel, is_hidden: bool) -> str:
    figure = Figure(figsize=(6.4, 4.6), layout="constrained")
    axes = figure.add_subplot()
    panel(axes)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110)
    text = escape(axes.get_title() or f"{axes.get_ylabel()} against {axes.get_xlabel()}")
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    hidden = " hidden" if is_hidden else ""
    return f'<img alt="{text}" src="{source}"{hidden}>'
