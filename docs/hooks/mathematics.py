"""Renders the formulas as MathML, so that the site needs no script and no network."""

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
BAR = re.compile("<mo>(&#x02016;|&#x0007C;)")


def on_page_content(content: str, page: Any, **_: Any) -> str:
    def render(found: re.Match[str]) -> str:
        tag, source = found[1], html.unescape(found[2])
        mathml = convert(source, display="block" if tag == "div" else "inline")
        mathml = BAR.sub(r'<mo stretchy="false">\1', mathml)  # or one of a pair may stretch alone
        for command in re.findall(r"\\[A-Za-z]+", mathml):
            logging.getLogger("mkdocs.hooks").warning(f"{page.file.src_uri}: unknown {command}")
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    return FORMULA.sub(render, content)
