"""MkDocs hooks: the README is the front page, the notebooks are run with the build, and formulas become MathML."""

import html
import re
from pathlib import Path

import jupytext
import nbformat
from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files
from nbclient import NotebookClient

DOCS = Path(__file__).parent


def on_files(files: Files, config) -> Files:
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    readme = re.sub(r"\(docs/(notebooks/\w+)\.py\)", r"(\1.md)", readme).replace("(docs/", "(")
    files.append(File.generated(config, "index.md", content=readme))
    for path in sorted(DOCS.glob("notebooks/*.py")):
        notebook = jupytext.read(path)
        NotebookClient(notebook, timeout=600, kernel_name="python3").execute()
        files.append(File.generated(config, f"notebooks/{path.stem}.ipynb", content=nbformat.writes(notebook)))
        parts = [part for cell in notebook.cells for part in _cell(cell)]
        parts.append(f"[Download this notebook]({path.stem}.ipynb)")
        files.append(File.generated(config, f"notebooks/{path.stem}.md", content="\n\n".join(parts)))
    return files


def _cell(cell):
    if cell.cell_type == "markdown":
        yield cell.source
        return
    yield f"```python\n{cell.source}\n```"
    for output in cell.outputs:
        data = output.get("data", {})
        if output.get("name") == "stderr":
            raise RuntimeError(f"a notebook cell wrote to standard error:\n{output.text}")
        if "image/png" in data:
            source = "data:image/png;base64," + data["image/png"].strip()
            yield f'<img alt="The plot that the code above draws" src="{source}">'
        elif "text/html" in data:
            yield f"<div>{re.sub('<table[^>]*>', '<table>', data['text/html'])}</div>"
        elif "application/vnd.jupyter.widget-view+json" not in data:
            yield f"```text\n{output.get('text') or data['text/plain']}\n```"


def on_page_content(content: str, **_) -> str:
    def formula(match: re.Match[str]) -> str:
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    return re.sub(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', formula, content, flags=re.DOTALL)
