"""The summary of an estimate, as text and as HTML."""

from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np

#: Correlations beyond this are named, but no more of them than this.
_NOTABLE, _MOST = 0.99, 5
#: Beyond so many parameters, the correlations are not looked at.
_MOST_PARAMETERS = 2000


def as_text(result: Mapping[str, Any], statistics: list[str]) -> str:
    width = max(len("parameter"), *map(len, result["names"]))
    lines = [_verdict(result), *statistics, ""]
    lines.append(f"{'parameter':<{width}} {'value':>15} {'std. error':>11}")
    lines += [
        f"{n:<{width}} {v:>15} {e:>11}  {remark}".rstrip() for n, v, e, remark in _rows(result)
    ]
    pairs = _correlated_pairs(result)
    return "\n".join([*lines, "", *pairs] if pairs else lines)


def as_html(result: Mapping[str, Any], statistics: list[str]) -> str:
    """No colours are set, so that a notebook's own theme applies."""

    def row(tag: str, cells: tuple[str, ...]) -> str:
        style = 'style="text-align: {}; padding: 0.2em 0.8em"'.format
        sides = zip(cells, ("left", "right", "right", "left"), strict=True)
        return (
            "<tr>" + "".join(f"<{tag} {style(s)}>{escape(c)}</{tag}>" for c, s in sides) + "</tr>"
        )

    heading = "<br/>".join(
        [f"<strong>{escape(_verdict(result))}</strong>", *map(escape, statistics)]
    )
    pairs = "<br/>".join(map(escape, _correlated_pairs(result)))
    return (
        f"<div><p>{heading}</p>\n"
        f"<table><thead>{row('th', ('parameter', 'value', 'std. error', ''))}</thead>\n<tbody>\n"
        + "\n".join(row("td", cells) for cells in _rows(result))
        + "\n</tbody></table>"
        + (f"\n<p>{pairs}</p>" if pairs else "")
        + "</div>"
    )


def held_as(result: Mapping[str, Any], j: int) -> str:
    """Return how a parameter was kept from varying by itself, if it was."""
    if tie := result.get("_tied", {}).get(result["names"][j]):
        return str(tie)
    return "fixed" if "_fixed" in result and result["_fixed"][j] else ""


def _verdict(result: Mapping[str, Any]) -> str:
    return f"{'Converged' if result['success'] else 'NOT CONVERGED'}: {result['message']}"


def _rows(result: Mapping[str, Any]) -> list[tuple[str, ...]]:
    lost = set(result["undetermined"])
    return [
        (name, f"{result['x'][j]:.8g}", f"{result['stderr'][j]:.4g}", _remark(result, j, lost))
        for j, name in enumerate(result["names"])
    ]


def _remark(result: Mapping[str, Any], j: int, undetermined: set[str]) -> str:
    if held := held_as(result, j):
        return held
    remarks = ["not determined by the data"] * (result["names"][j] in undetermined)
    if side := result["active_mask"][j]:
        remarks.append(f"on its {'upper' if side > 0 else 'lower'} bound")
    if np.isinf(result["stderr"][j]) and not remarks:
        remarks.append("no observations are left to estimate the scatter")
    return ", ".join(remarks)


def _correlated_pairs(result: Mapping[str, Any]) -> list[str]:
    if len(result["names"]) > _MOST_PARAMETERS:
        return []
    names, correlation = result["names"], np.triu(np.nan_to_num(result["correlation"]), 1)
    tied = [name in result.get("_tied", ()) for name in names]
    correlation[tied] = correlation[:, tied] = 0
    pairs = sorted(
        np.argwhere(abs(correlation) > _NOTABLE), key=lambda p: -abs(correlation[tuple(p)])
    )
    return [
        f"{names[i]} and {names[j]} are strongly correlated ({correlation[i, j]:.5f})"
        for i, j in pairs[:_MOST]
    ]
