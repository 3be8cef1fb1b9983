"""Every block of every page is run, in order and in an empty folder, and so are the notebooks."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from pydantic import BaseModel

import vasim
from tests.interface import ANNUITY_TABLES, OTHER_TABLES
from tests.manual.notebooks import NOTEBOOKS, executed, is_a_result

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?")
SEARCH_PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def free_port():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        return str(ours.getsockname()[1])


def bash(script, *options):
    done = subprocess.run(["bash", *options, "-ec", script], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, f"{script}\n{done.stderr}"
    return done.stdout


def is_like(shown, printed):
    """The same words. Numbers may differ by a twentieth, or in their last digit, as a fit does on another processor."""
    if NUMBER.sub("0", shown).split() != NUMBER.sub("0", printed).split():
        return False
    pairs = zip(NUMBER.findall(shown.replace(",", "")), NUMBER.findall(printed.replace(",", "")), strict=True)
    return all(
        float(theirs) == pytest.approx(float(ours), rel=0.05, abs=1.5 / 10 ** len(ours.partition(".")[2]))
        for ours, theirs in pairs
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_blocks(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", SEARCH_PATH)
    (tmp_path / "deploy").symlink_to(ROOT / "deploy")
    names = {"__name__": "manual"}
    for language, file, text in re.findall(r"^```(\w*) ?(\S*)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M):
        if file:
            with Path(file).open("a", encoding="utf-8") as opened:
                opened.write("\n" + text)
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            printed = bash(text.replace("8786", free_port())).splitlines()
        elif language == "text":  # Some of the lines that the last commands printed.
            for line in re.findall(r"^.*\w.*$", text, re.M):
                assert any(is_like(line, each) for each in printed), "\n".join([line, "is not in", *printed])
        else:
            assert language == "shell"
            bash(text, "-n")
            bash("".join(f"make -n -C '{ROOT}' {target}\n" for target in re.findall(r"^make (\w+)", text, re.M)))
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_key_is_in_the_manual():
    words = set(re.findall(r"\w+", "".join(page.read_text("utf-8") for page in PAGES)))
    classes = (getattr(vasim, name) for name in vasim.__all__)
    keys = {
        key for each in classes if isinstance(each, type) and issubclass(each, BaseModel) for key in each.model_fields
    }
    keys |= {key for kind in (*ANNUITY_TABLES, *OTHER_TABLES.values()) for key in kind.model_fields}
    assert not keys - words


def kinds_of_outputs(notebook):
    outputs = (filter(is_a_result, cell.get("outputs", [])) for cell in notebook.cells)
    return [[sorted(output.get("data", ["printed"])) for output in own] for own in outputs]


@pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda file: file.stem)
def test_notebooks(file, tmp_path):
    notebook = executed(file, tmp_path)
    assert kinds_of_outputs(notebook) == kinds_of_outputs(nbformat.read(file, as_version=4)), "run `make manual`"
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in data for data in shown)
    assert any("<progress" in data.get("text/html", "") for data in shown)
