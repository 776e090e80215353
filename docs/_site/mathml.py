"""Equations as MathML, which browsers draw with no script and no network."""

from docutils import nodes
from latex2mathml.converter import convert


def _mathml(node, display):
    """Browsers put no space after the name of a function."""
    markup = convert(node.astext(), display=display)
    return markup.replace("<mi>log</mi>", '<mi>log</mi><mspace width="0.17em"/>')


def _inline(translator, node):
    translator.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _block(translator, node):
    translator.body.append(f'<div class="equation">{_mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    return {"parallel_read_safe": True}
