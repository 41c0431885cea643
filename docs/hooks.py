"""MkDocs hooks: notebooks become pages, the gallery is drawn, names link to the reference, formulas become MathML."""

import base64
import html
import io
import itertools
import re
import runpy
from importlib.metadata import distribution
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files
from mkdocs.utils import get_relative_url

DOCS = Path(__file__).parent
# Brackets stretch only in a font made for mathematics, which many systems lack. This one has the SIL Open Font License.
MATH_FONT = "STIXTwoMath-Regular.ttf"
# The page and the anchor of each public name. A method, such as Population.gaussian, is on the page of its class.
REFERENCE = {
    name.rpartition(".")[2]: (f"reference/{path.stem}.html", name)
    for path in DOCS.glob("reference/*.md")
    for name in re.findall(r"^::: (\S+)", path.read_text(encoding="utf-8"), re.MULTILINE)
}
AMBIGUOUS = {"fit", "predict"}  # these are also the methods of every estimator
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
    if page.file.src_uri == "gallery.md":
        return _with_pictures(markdown)
    return re.sub(r"(?<!Download this notebook)(\]\([\w/]+)\.ipynb\)", r"\1.md)", markdown)


def _with_pictures(markdown: str) -> str:
    """Run the Python blocks of a page in order, and put below each the figure that it drew."""
    plt.switch_backend("agg")
    variables = {}

    def run(block: re.Match[str]) -> str:
        exec(block[1], variables)
        if not plt.get_fignums():
            return block[0]
        png = io.BytesIO()
        plt.savefig(png, format="png", dpi=110)
        plt.close("all")
        return f"{block[0]}\n\n{_image(base64.b64encode(png.getvalue()).decode())}"

    return re.sub(r"```python\n(.*?)```", run, markdown, flags=re.DOTALL)


def _image(encoded_png: str) -> str:
    return f'<img alt="The plot that the code above draws" src="data:image/png;base64,{encoded_png}">'


def _cell(cell):
    if cell.cell_type == "markdown":
        yield cell.source
        return
    yield f"```python\n{cell.source}\n```"
    for output in cell.outputs:
        data = output.get("data", {})
        if "image/png" in data:
            yield _image(data["image/png"].strip())
        elif "text/html" in data:
            table = re.sub(
                "<style.*?</style>", "", re.sub("<table[^>]*>", "<table>", data["text/html"]), flags=re.DOTALL
            )
            yield f'<div class="output">{table}</div>'
        else:
            yield f"```text\n{(output.get('text') or data['text/plain']).rstrip()}\n```"


def on_page_content(content: str, page, **_) -> str:
    def formula(match: re.Match[str]) -> str:
        mathml = convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")
        for pattern, better in TYPOGRAPHY.items():
            mathml = re.sub(pattern, better, mathml)
        return f'<div class="formula">{mathml}</div>' if match[1] == "div" else mathml

    content = _link_names(content, page)
    content = re.sub("<table>.*?</table>", _label_prose, content, flags=re.DOTALL)
    return re.sub(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', formula, content, flags=re.DOTALL)


def _link_names(content: str, page) -> str:
    """Link each public name in running text to its entry in the reference."""

    def link(match: re.Match[str]) -> str:
        name = (match[2] or "").removeprefix("qc.").removeprefix("plots.")
        owner = name.partition(".")[0]
        is_ambiguous = owner in AMBIGUOUS and page.file.src_uri not in ("api.md", "predicting.md")
        if owner not in REFERENCE or is_ambiguous or page.file.src_uri in ("commands.md", "tables.md"):
            return match[0]
        target, anchor = REFERENCE[owner]
        return f'<a href="{get_relative_url(target, page.url)}#{anchor}">{match[0]}</a>'

    # The first alternative passes over links, blocks of code and headings whole.
    return re.sub(r"<(a|pre|h\d)\b.*?</\1>|<code>([\w.]+)</code>", link, content, flags=re.DOTALL)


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
