"""MkDocs hooks: notebooks become pages, the explorer gets its numbers, and formulas become MathML."""

import html
import re
import runpy
from importlib.metadata import distribution
from pathlib import Path

import nbformat
from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

DOCS = Path(__file__).parent
# Brackets stretch only in a font made for mathematics, which many systems lack. This one has the SIL Open Font License.
MATH_FONT = "STIXTwoMath-Regular.ttf"


def on_files(files: Files, config) -> Files:
    for path in sorted(DOCS.glob("notebooks/*.ipynb")):
        parts = [part for cell in nbformat.read(path, as_version=4).cells for part in _cell(cell)]
        parts.append(f"[Download this notebook]({path.name})")
        files.append(File.generated(config, f"notebooks/{path.stem}.md", content="\n\n".join(parts)))
    numbers = runpy.run_path(str(DOCS / "explorer_numbers.py"))["script"]()
    files.append(File.generated(config, "assets/explorer-numbers.js", content=numbers))
    font = distribution("ziamath").locate_file(f"ziamath/fonts/{MATH_FONT}")
    files.append(File.generated(config, f"assets/{MATH_FONT}", abs_src_path=str(font)))
    return files


def on_page_markdown(markdown: str, page, **_) -> str:
    """Point links to a notebook at its page. In the repository they lead to the notebook itself."""
    return markdown if page.file.src_uri.startswith("notebooks/") else markdown.replace(".ipynb)", ".md)")


def _cell(cell):
    if cell.cell_type == "markdown":
        yield cell.source
        return
    yield f"```python\n{cell.source}\n```"
    for output in cell.outputs:
        data = output.get("data", {})
        if "image/png" in data:
            source = "data:image/png;base64," + data["image/png"].strip()
            yield f'<img alt="The plot that the code above draws" src="{source}">'
        elif "text/html" in data:
            table = re.sub(
                "<style.*?</style>", "", re.sub("<table[^>]*>", "<table>", data["text/html"]), flags=re.DOTALL
            )
            yield f'<div class="output">{table}</div>'
        else:
            yield f"```text\n{(output.get('text') or data['text/plain']).rstrip()}\n```"


def on_page_content(content: str, **_) -> str:
    def formula(match: re.Match[str]) -> str:
        # The converter leaves every bracket free to stretch, where TeX stretches only \left and \right.
        mathml = convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")
        mathml = re.sub(r"<mo>(&#x27E[89];|&#x0007C;)</mo>", r'<mo stretchy="false">\1</mo>', mathml)
        return f'<div class="formula">{mathml}</div>' if match[1] == "div" else mathml

    return re.sub(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', formula, content, flags=re.DOTALL)
