"""Hooks for MkDocs. The pages are written to be read in the repository too, so the site adapts to them."""

import re
from pathlib import Path

import nbformat
from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]


def on_files(files, config):
    """The README is the front page, and each notebook a page with its outputs."""
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    for notebook in ROOT.glob("docs/notebooks/*.ipynb"):
        files.append(File.generated(config, f"notebooks/{notebook.stem}.md", content=_page_of(notebook)))
    return files


def _page_of(file):
    parts = []
    for cell in nbformat.read(file, as_version=4).cells:
        parts.append(cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```")
        for output in cell.get("outputs", []):
            data = output.get("data", {"text/plain": output.get("text")})
            if "image/png" in data:
                parts.append(f"![The plot that this code draws](data:image/png;base64,{data['image/png'].strip()})")
            elif "text/html" in data:  # The theme styles only a table without a class.
                parts.append(re.sub(r"<table .*?>", "<table>", data["text/html"]))
            else:
                parts.append(f"```text\n{data['text/plain']}\n```")
    return "\n\n".join([*parts, f"[Download this notebook]({file.name}){{download}}"])


def on_page_markdown(markdown, **_):
    """A block's file name becomes its title, and formulas become MathML, which browsers draw without a script."""
    markdown = re.sub(r"^```(\w+) (\S+)$", r'```\1 title="\2"', markdown, flags=re.M)
    markdown = re.sub(r"\]\((notebooks/[\w-]+)\.ipynb\)", r"](\1.md)", markdown)

    def formula(found):
        spaced = found[1].replace(r"\ln ", r"\,\ln\, ")  # The converter leaves no space around a function's name.
        return f'<div class="formula">{convert(spaced, display="block")}</div>'

    return re.sub(r"^\$\$(.+)\$\$$", formula, markdown, flags=re.M)
