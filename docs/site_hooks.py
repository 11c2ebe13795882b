"""MkDocs hooks that render equations and diagrams at build time, so that the site needs no network.

The pages write both as GitHub and GitLab do: a `math` or `mermaid` fence, and $`…`$ within a line.
"""

import base64
import html
import re

import mermaidx
from latex2mathml.converter import convert

_INLINE_MATH = re.compile(r"\$<code>(.+?)</code>\$")


def _equation(source, *_, **__):
    return f'<div class="equation">{convert(source, display="block")}</div>'


def _diagram(source, *_, **__):
    svg = base64.b64encode(mermaidx.render(source).svg().encode()).decode()
    return f'<p><img class="diagram" alt="A diagram" src="data:image/svg+xml;base64,{svg}"></p>'


def on_config(config):
    fences = {"math": _equation, "mermaid": _diagram}
    config.mdx_configs["pymdownx.superfences"] = {
        "custom_fences": [{"name": name, "class": name, "format": render} for name, render in fences.items()]
    }


def on_page_content(content, page, **_):
    # A fence whose renderer fails would be shown as code, without a word.
    fences = len(re.findall(r"^```(?:math|mermaid)$", page.markdown, re.MULTILINE))
    if content.count('class="equation"') + content.count('class="diagram"') != fences:
        raise ValueError(f"an equation or a diagram of {page.file.src_uri} could not be rendered")
    return _INLINE_MATH.sub(lambda found: convert(html.unescape(found[1])), content)
