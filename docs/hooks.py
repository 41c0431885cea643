"""MkDocs hooks: notebooks become pages, the explorer gets its numbers, and formulas become MathML."""

import html
import itertools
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
LONG_CELL = 50  # characters that make a table one of sentences
TYPOGRAPHY = {
    # The converter lets angles, bars and slashes stretch and take space, where TeX stretches only \left and \right.
    r"<mo[^>]*>(&#x27E[89];|&#x0007C;|&#x02016;|&#x0002F;)</mo>": r'<mo stretchy="false" lspace="0" rspace="0">\1</mo>',
    r"<mo>(min|max)</mo>": r'<mo lspace="0" rspace="0.1em">\1</mo>',
    r"<mi>([:;])</mi>": r"<mo>\1</mo>",
    r"<mi>log</mi>": '<mi>log</mi><mspace width="0.17em"/>',
    r"<mi>&#x003BA;</mi>": '<mi mathvariant="normal">&#x003BA;</mi>',  # this font's italic κ looks like an x
}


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
        mathml = convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")
        for pattern, better in TYPOGRAPHY.items():
            mathml = re.sub(pattern, better, mathml)
        return f'<div class="formula">{mathml}</div>' if match[1] == "div" else mathml

    content = re.sub("<table>.*?</table>", _label_prose, content, flags=re.DOTALL)
    return re.sub(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', formula, content, flags=re.DOTALL)


def _label_prose(match: re.Match[str]) -> str:
    """Give each cell of a table of sentences its heading, so that a phone can show the cells below one another."""
    heads, cells = (
        [re.sub(r"<[^>]*>|\\[()]?", "", text).strip() for text in re.findall(pattern, match[0], flags=re.DOTALL)]
        for pattern in ("<th>(.*?)</th>", "<td>(.*?)</td>")
    )
    if not heads or len(cells) % len(heads) or max(map(len, cells), default=0) < LONG_CELL:
        return match[0]
    labels = itertools.cycle(heads)
    labelled = re.sub("<td>", lambda _: f'<td data-label="{next(labels)}">', match[0])
    return labelled.replace("<table>", "<table data-prose>")
