"""A store as one HTML page, which needs no other file and no network."""

import base64
import hashlib
import io
import json
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sthpc._version import __version__
from sthpc.engine.store.manifest import flatten
from sthpc.report.figures import figures_of
from sthpc.report.opening import opening_sentences
from sthpc.report.panels.common import Frames, Panel
from sthpc.report.reading import read, unfinished_note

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
    with figures_of(store) as figures:
        results, drawn = read(store), "\n".join(map(_figure, figures))
        opening = " ".join(opening_sentences(store))
    about, title = results.attrs, escape(store.resolve().stem)
    warnings = [*filter(None, [unfinished_note(store)]), *about["warnings"]]
    listed = "".join(f"<li>{escape(warning)}</li>" for warning in warnings)
    versions = {"run by sthpc": about["sthpc_version"], "store format": about["format_version"]}
    versions |= {"report by sthpc": __version__}
    versions |= {f"SHA-256 of {key}": checksum for key, checksum in about["inputs"].items()}
    settings = (
        (key, json.dumps(value, ensure_ascii=False))
        for key, value in flatten(about["resolved_settings"])
    )
    script = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{script}'"
    parts = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n<h1>{title}</h1>",
        f'<p class="opening">{escape(opening)}</p>',
        f'<ul class="warnings" aria-label="Warnings">{listed}</ul>' * bool(warnings),
        f'<div class="figures">\n{drawn}\n</div>',
        f"<h2>Summary</h2>\n{_table(about['summary'].items())}",
        _text_table(about),
        f"<h2>Settings</h2>\n{_table(settings)}",
        f"<h2>Versions</h2>\n{_table(versions.items())}",
        f"<script>{_SCRIPT}</script>\n</html>\n",
    ]
    path.write_text("\n".join(filter(None, parts)), "utf-8", "replace")


def _table(rows: Iterable[tuple[str, Any]]) -> str:
    cells = (f"<tr><th>{escape(key)}</th><td>{escape(str(value))}</td></tr>" for key, value in rows)
    return "\n".join(["<table>", *cells, "</table>"])


def _text_table(about: Mapping[str, Any]) -> str:
    return "<pre>" + escape("\n".join(about["table"])) + "</pre>" if about.get("table") else ""


def _figure(figure: Panel | Frames) -> str:
    if not isinstance(figure, Frames):
        return f"<figure>{_image(figure, is_hidden=False)}</figure>"
    images = "".join(_image(panel, is_hidden=n > 0) for n, panel in enumerate(figure.panels))
    slider = f'<input type="range" aria-label="Time" value="0" max="{len(figure.panels) - 1}">'
    return f"<figure>{images}{slider * (len(figure.panels) > 1)}</figure>"


def _image(panel: Panel, is_hidden: bool) -> str:
    figure, png = Figure(figsize=(6.4, 4.6), layout="constrained"), io.BytesIO()
    panel(axes := figure.add_subplot())
    figure.savefig(png, format="png", dpi=110)
    text = escape(axes.get_title() or f"{axes.get_ylabel()} against {axes.get_xlabel()}")
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return f'<img alt="{text}" src="{source}"{" hidden" * is_hidden}>'
