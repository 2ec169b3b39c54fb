"""MkDocs hooks that turn pages written for GitHub into pages of the site.

The README becomes the home page, formulas become MathML, which needs no script, and code blocks get their titles.
"""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
FROM_THE_ROOT = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "CONTRIBUTING.md",
    "LICENSE": "LICENSE",
    "CITATION.cff": "CITATION.cff",
}


def on_config(config):
    extensions = config.mdx_configs
    math = {"name": "math", "class": "formula"}
    extensions.setdefault("pymdownx.superfences", {})["custom_fences"] = [math | {"format": displayed_formula}]
    extensions.setdefault("pymdownx.inlinehilite", {})["custom_inline"] = [math | {"format": inline_formula}]


def on_files(files, config):
    for source, target in FROM_THE_ROOT.items():
        text = (ROOT / source).read_text("utf-8")
        files.append(File.generated(config, target, content=text.replace("](docs/", "](")))


def on_page_markdown(markdown, page, **_):
    markdown = markdown.replace("](../CONTRIBUTING.md", "](CONTRIBUTING.md")
    markdown = re.sub(r"^```(\w+) file=(\S+)$", r'```\1 title="\2"', markdown, flags=re.M)
    markdown = re.sub(r"^```text output$", '```text title="Output"', markdown, flags=re.M)
    # The Markdown extensions swallow a formatter's errors, so the formulas are tried here.
    for displayed, inline in re.findall(r"^```math\n(.*?)^```$|\$`([^`]+)`\$", markdown, re.M | re.S):
        if unknown := re.search(r">(\\[A-Za-z]+)<", mathml(displayed or inline, "block")):
            raise PluginError(f"{page.file.src_uri}: a formula has the unknown command {unknown[1]}")
    return re.sub(r"\$`([^`]+)`\$", r"`#!math \1`", markdown)


def displayed_formula(source, *_, **__):
    return f'<div class="formula">{mathml(source, "block")}</div>'


def inline_formula(source, language, css_class, markdown):
    return mathml(source, "inline")


def mathml(latex, display):
    """As TeX sets it: a space follows `log` and `exp`, and plain bars do not grow."""
    latex = re.sub(r"\\arg\b", r"\\mathrm{arg}", latex)  # which the converter lacks
    markup = re.sub(r"<mi>(log|exp)</mi>", r'<mo lspace="0" rspace="0.17em">\1</mo>', convert(latex, display=display))
    return re.sub(r"<mo>(&#x02016;|&#x0007C;)", r'<mo stretchy="false" lspace="0" rspace="0">\1', markup)
