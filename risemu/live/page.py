"""The live page's one document. Its diagram is drawn from the controller's table."""

import base64
import hashlib
from importlib.resources import files
from string import Template
from typing import NamedTuple

from protocol.tables import CONTROLLER_TABLE, SessionState
from risemu.report.style import STYLE

_OWN_STYLE = """
svg { width: 100% } svg text { font-size: 12px; text-anchor: middle; fill: #4a5868 }
#machine rect { fill: #f2f5f8 } #machine g text { fill: #1d2733; font-weight: 600 }
#machine .now rect { fill: #1f77b4 } #machine .now text { fill: #fff }
#machine path { fill: none; stroke: #8795a5; marker-end: url(#tip) }
#machine marker path { fill: #8795a5; marker: none }
.columns { display: flex; flex-wrap: wrap; gap: 0 2em } .columns section { flex: 1 1 16em; min-width: 0 }
.plot { background: #f2f5f8; border-radius: 6px } .plot text { text-anchor: start }
.plot path { fill: none; stroke: #1f77b4; stroke-width: 2; stroke-linecap: round; stroke-linejoin: round }
canvas { width: 100%; height: 11em; object-fit: contain; object-position: left; image-rendering: pixelated }
td, th { text-align: left; white-space: nowrap } #messages { font-size: .85em; table-layout: fixed }
#messages td { overflow: hidden; text-overflow: ellipsis } #messages th:not(:last-child) { width: 5.5em }
.flawed { background: #fdf0d5 }
"""
_PITCH = 148
_BOX_WIDTH = 100
_MIDDLE = 62
_FROM_ANY_STATE = ("FAILED", "LEASE", "release")
"""Their arrows would hide the others, so the caption tells of them."""


class Page(NamedTuple):
    html: str
    policy: str
    """For the browser: it may run this script and this style, fetch the status, and nothing else."""


def render_page() -> Page:
    folder = files(__package__)
    script = folder.joinpath("page.js").read_text(encoding="utf-8")
    style = STYLE + _OWN_STYLE
    template = Template(folder.joinpath("page.html").read_text(encoding="utf-8"))
    return Page(
        html=template.substitute(style=style, script=script, machine=_diagram()),
        policy=f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; connect-src 'self'; "
        "img-src data:; frame-ancestors 'none'",
    )


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _diagram() -> str:
    centres = {state: _BOX_WIDTH // 2 + _PITCH * place for place, state in enumerate(SessionState)}
    arrows: dict[tuple[int, int], list[str]] = {}
    for (state, event), rule in CONTROLLER_TABLE.items():
        starts_anew = event == "request" and state is not SessionState.IDLE
        if rule.next is not state and event not in _FROM_ANY_STATE and not starts_anew:
            arrows.setdefault((centres[state], centres[rule.next]), []).append(event)
    boxes = (
        f'<g id="{state}"><rect x="{x - _BOX_WIDTH // 2}" y="{_MIDDLE - 16}" width="{_BOX_WIDTH}" height="32" rx="6"/>'
        f'<text x="{x}" y="{_MIDDLE + 4}">{state}</text></g>'
        for state, x in centres.items()
    )
    return "".join([*boxes, *(_arrow(start, end, ", ".join(events)) for (start, end), events in arrows.items())])


def _arrow(start: int, end: int, label: str) -> str:
    """Straight to the next state, over the top to a later one, and underneath to an earlier one."""
    if end - start == _PITCH:
        path = f"M{start + _BOX_WIDTH // 2} {_MIDDLE}H{end - _BOX_WIDTH // 2}"
        label_y = _MIDDLE - 22
    elif end > start:
        path = f"M{start} {_MIDDLE - 16}v-28H{end}v28"
        label_y = _MIDDLE - 49
    else:
        path = f"M{start} {_MIDDLE + 16}v20H{end}v-20"
        label_y = _MIDDLE + 51
    return f'<path d="{path}"/><text x="{(start + end) // 2}" y="{label_y}">{label}</text>'
