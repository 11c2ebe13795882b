"""The pieces of a page that needs no network and no scripts."""

import base64
import html
import io
from collections.abc import Iterable
from contextlib import AbstractContextManager

import matplotlib
from matplotlib.figure import Figure

from risemu.formats.output import FORMAT_VERSION
from risemu.report.style import STYLE


def head(title: str) -> str:
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><meta name="format_version" content="{FORMAT_VERSION}">'
        '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">\n'
        f"<title>{title}</title><style>{STYLE}</style><h1>{title}</h1>"
    )


def plot_style() -> AbstractContextManager[None]:
    return matplotlib.rc_context({"font.size": 9, "axes.spines.top": False, "axes.spines.right": False})


def png_of(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
    return picture.getvalue()


def section(title: str, caption: str, picture: Figure | bytes | None) -> str:
    """Without a picture, there is none."""
    if picture is None:
        return ""
    png = picture if isinstance(picture, bytes) else png_of(picture)
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<h2>{title}</h2><p>{caption}</p><img alt="{title}" src="{source}">'


def table(headings: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [_cells("th", headings), *(_cells("td", row) for row in rows)]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def _cells(tag: str, values: Iterable[object]) -> str:
    return "".join(f"<{tag}>{html.escape(str(value))}</{tag}>" for value in values)


def folded(label: str, content: str) -> str:
    return f"<details><summary>{label}</summary>{content}</details>"
