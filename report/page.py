"""HTML that needs no network and runs no script. Functions that take text escape it, and give markup."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from spforth.text.errors import printable

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
STYLE = """
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem; font: 15px/1.45 system-ui, sans-serif;
       color: #1a1a1a; background: white }
h1 { margin-bottom: .3rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc }
nav a { margin-right: 1rem; color: #0072b2 }
.table { max-height: 48rem; overflow: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .7rem; vertical-align: top }
th { position: sticky; top: 0; background: white; box-shadow: 0 1px #999; white-space: nowrap }
tbody tr:nth-child(even) { background: #f5f5f5 }
pre { padding: .7rem; background: #f5f5f5; font-size: 13px; overflow-x: auto }
#warnings pre { background: #fff4e5; border-left: 4px solid #e69f00; white-space: pre-wrap }
figure { margin: 1rem 0 }
svg { max-width: 100%; height: auto }
"""


def page(title: str, sections: Mapping[str, Iterable[str]]) -> str:
    """Each section is a heading and its markup. An empty one is left out."""
    filled = {name: markup for name, parts in sections.items() if (markup := "\n".join(parts))}
    links = " ".join(f'<a href="#{name.lower()}">{name}</a>' for name in filled)
    body = "".join(f'<section id="{name.lower()}">\n<h2>{name}</h2>\n{x}\n</section>\n' for name, x in filled.items())
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{element('title', title)}\n<style>{STYLE}</style>\n</head>\n"
        f"<body>\n{element('h1', title)}\n<nav>{links}</nav>\n{body}</body>\n</html>\n"
    )


def element(tag: str, text: str) -> str:
    return f"<{tag}>{_text(text)}</{tag}>"


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], alignment: Sequence[str]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        row = (f'<{tag} style="text-align: {side}">{_text(cell)}</{tag}>' for cell, side in zip(cells, alignment))
        return f"<tr>{''.join(row)}</tr>\n"

    head = f"<thead>{line('th', headers)}</thead>" if headers else ""
    return f'<div class="table"><table>{head}<tbody>\n{"".join(line("td", row) for row in rows)}</tbody></table></div>'


def figure(svg: str) -> str:
    """Part of the page, so that a browser can search its text."""
    return f"<figure>{svg[svg.index('<svg') :]}</figure>"


def image(svg: str) -> str:
    """Apart from the page, whose style it then cannot touch. A notebook keeps this even when it is not trusted."""
    return f'<div><img alt="tree" src="data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"></div>'


def _text(text: str) -> str:
    return escape("\n".join(map(printable, text.expandtabs(4).split("\n"))))
