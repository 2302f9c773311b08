"""A sweep in words: what all its cases have in common, their warnings, and the table of scores."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from sthpc.engine.results import Summary, aligned
from sthpc.engine.sweep.axes import Case, text_of

_MOST_ROWS = 60
_MOST_WARNINGS = 8


def common_to(cases: Sequence[Case], summaries: Sequence[Summary]) -> Summary:
    lines = {
        label: text
        for label, text in summaries[0].lines.items()
        if all(summary.lines.get(label) == text for summary in summaries)
    }
    warned: defaultdict[str, list[Case]] = defaultdict(list)
    for case, summary in zip(cases, summaries, strict=True):
        for warning in summary.warnings:
            warned[warning].append(case)
    warnings = []
    for warning, (first, *others) in warned.items():
        whose = f"{first.name} and {len(others):,} more" if others else first.name
        warnings.append(warning if len(others) + 1 == len(cases) else f"For {whose}: {warning}")
    if len(warnings) > _MOST_WARNINGS:
        more = len(warnings) - _MOST_WARNINGS
        warnings[_MOST_WARNINGS:] = [f"{more:,} more warnings are in `case_warnings`."]
    return Summary(lines=lines, warnings=tuple(warnings))


def ranking(
    cases: Sequence[Case],
    scores: Sequence[Mapping[str, float]],
    states: Sequence[str],
    comparable: bool,
) -> Summary:
    """`scores` has, for each case, those that it reached. The lowest of the first is the best."""
    keys = list(dict.fromkeys(key for case in cases for key in case.values))
    names = list(dict.fromkeys(name for reached in scores for name in reached))
    objective = [reached.get(names[0], math.nan) if names else math.nan for reached in scores]
    ranked = sorted(range(len(cases)), key=lambda n: (math.isnan(objective[n]), objective[n]))
    best = ranked[0] if comparable and not math.isnan(objective[ranked[0]]) else None

    shown = range(len(cases)) if len(cases) <= _MOST_ROWS else ranked[: _MOST_ROWS // 3]
    rows = [[*keys, *names, ""]]
    for n in shown:
        values = [text_of(cases[n].values.get(key, "")) for key in keys]
        numbers = [_number(scores[n][name]) if name in scores[n] else "" for name in names]
        state = "" if states[n] == "done" else states[n]
        rows.append([*values, *numbers, "<- best" if n == best else state])
    table = aligned(rows)
    if len(shown) < len(cases):
        table.append(f"... and {len(cases) - len(shown):,} more cases, in the store")
    lines = {}
    if best is not None:
        lines["Best"] = f"{cases[best].name} ({names[0]} {objective[best]:.5g})"
    return Summary(lines=lines, table=tuple(table))


def _number(score: float) -> str:
    return f"{score:,}" if isinstance(score, int) else f"{score:.5g}"
