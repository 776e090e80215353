"""A report as HTML that needs no other file. All text is escaped here."""

import base64
import importlib.util
import io
import re
from html import escape
from typing import Any

from rarekit._report.content import Content, Section
from rarekit.plots._overview import displays_for

_STYLE = """
.rarekit{font:15px/1.45 system-ui,"Segoe UI",Helvetica,Arial,sans-serif;color:#1c2733;
background:#fff;max-width:52em;margin:0 auto;padding:1.5em;overflow-wrap:break-word}
.rarekit h1{font-size:1.6em;margin:0 0 .7em;font-weight:600}
.rarekit h2{font-size:1.1em;margin:1.7em 0 .5em;padding-bottom:.2em;font-weight:600;
border-bottom:2px solid #1f5f99;break-after:avoid}
.rarekit .answer{display:flex;flex-wrap:wrap;gap:1em;align-items:center;
justify-content:space-between;background:#eef4fa;padding:1.1em 1.4em;border-radius:6px}
.rarekit .answer p{margin:0}
.rarekit .answer .value{font-size:2.1em;font-weight:600;line-height:1.25;color:#174a78}
.rarekit table{border-collapse:collapse;width:100%;font-variant-numeric:tabular-nums}
.rarekit th,.rarekit td{padding:.25em .6em;text-align:left;vertical-align:top;
border-bottom:1px solid #dde3ea}
.rarekit thead th{font-weight:600;vertical-align:bottom}
.rarekit tbody th{font-weight:400;color:#4a5866;min-width:6em;overflow-wrap:anywhere}
.rarekit .number{text-align:right}
.rarekit td.number{white-space:nowrap}
.rarekit .answer table{width:auto;font-size:.9em}
.rarekit .answer th,.rarekit .answer td{border:0;padding:.08em .5em}
.rarekit .warnings{background:#fff6e5;border-left:4px solid #c77700;padding:.1em 1.2em;
margin-top:1em}
.rarekit .note{color:#4a5866;font-size:.9em;margin:.6em 0 0}
.rarekit .plots{display:grid;
grid-template-columns:repeat(auto-fill,minmax(min(19em,100%),1fr));gap:1em}
.rarekit figure{margin:0}
.rarekit figcaption{color:#4a5866;font-size:.9em}
.rarekit img{width:100%}
.rarekit figure,.rarekit tr,.rarekit .short{break-inside:avoid}
"""
_PRINT = """
@page{margin:16mm}
@media print{body{margin:0}
body .rarekit{font-size:9.5pt;max-width:none;padding:0;print-color-adjust:exact}}
"""
_CLASSES = "rarekit tex2jax_ignore mathjax_ignore"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SIZE = 4.9, 3.5  # inches, of a plot: its text is then as large as the page's
_SHORT = 16  # rows of a table that is kept on one sheet


def page(content: Content, estimator: Any) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(content.title)}</title><style>{_PRINT}</style></head>\n"
        f"<body>{fragment(content, estimator)}</body></html>\n"
    )


def fragment(content: Content, estimator: Any) -> str:
    """Its styles reach nothing else, and no notebook reads its dollars as mathematics."""
    answer = (
        f'<div><p>{escape(content.question)}</p><p class="value">{_scientific(content.value)}</p>'
        f"<p>{_scientific(content.interval)}</p></div>{_table(list(map(list, content.facts)), 0)}"
    )
    parts = [f"<h1>{escape(content.title)}</h1>", f'<div class="answer">{answer}</div>']
    if content.warnings:
        warnings = "".join(f"<p>{escape(warning)}</p>" for warning in content.warnings)
        parts.append(
            f'<div class="warnings"><p><b>Read this before you use it</b></p>{warnings}</div>'
        )
    parts += [*map(_section, content.sections), _plots(estimator), _section(content.origin)]
    body = "\n".join(parts)
    return f'<style>{_STYLE}</style>\n<div class="{_CLASSES}">\n{body}\n</div>'


def _section(section: Section) -> str:
    note = f'<p class="note">{escape(" ".join(section.notes))}</p>' * bool(section.notes)
    table = _table(section.rows, section.n_texts) if section.rows else ""
    kind = ' class="short"' * (len(section.rows) < _SHORT)
    return f"<section{kind}><h2>{escape(section.title)}</h2>{table}{note}</section>"


def _table(rows: list[list[str]], n_texts: int) -> str:
    def row(cells: list[str], tag: str) -> str:
        tags = ["th"] + [tag] * (len(cells) - 1)
        kinds = [' class="number"' * (0 < n_texts <= k) for k in range(len(cells))]
        items = zip(tags, kinds, cells, strict=True)
        return (
            "<tr>"
            + "".join(f"<{t}{kind}>{escape(cell)}</{t}>" for t, kind, cell in items)
            + "</tr>"
        )

    head = f"<thead>{row(rows[0], 'th')}</thead>" * bool(n_texts)
    body = "\n".join(row(cells, "td") for cells in rows[bool(n_texts) :])
    return f"<table>{head}<tbody>{body}</tbody></table>"


def _scientific(text: str) -> str:
    """Write 1.5e-07 as people do. The plain form stays in the page, for copying and searching."""
    return re.sub(
        r"([\d.]+)e([-+]\d+)",
        lambda m: (
            f'<data value="{m[0]}">{m[1]}&nbsp;×&nbsp;10<sup>{int(m[2])}</sup></data>'.replace(
                "<sup>-", "<sup>−"
            )
        ),
        escape(text),
    )


def _plots(estimator: Any) -> str:
    if importlib.util.find_spec("matplotlib") is None:
        return _section(Section("Plots", notes=["They need Matplotlib: pip install matplotlib"]))
    from matplotlib.figure import Figure

    figures = []
    for display in displays_for(estimator):
        figure, image = Figure(figsize=_SIZE, layout="constrained"), io.BytesIO()
        display.from_estimator(estimator, ax=figure.subplots(display._n_axes, sharex=True))
        figure.savefig(image, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
        source, caption = base64.b64encode(image.getvalue()).decode(), escape(display._caption)
        figures.append(
            f'<figure><img alt="{caption}" src="data:image/svg+xml;base64,{source}">'
            f"<figcaption>{caption}</figcaption></figure>"
        )
    return f'<section><h2>Plots</h2><div class="plots">{"".join(figures)}</div></section>'
