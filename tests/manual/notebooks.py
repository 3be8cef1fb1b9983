"""Runs the notebooks and keeps their outputs, so that they can be read unrun: `python -m tests.manual.notebooks`."""

import os
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import nbclient
import nbformat

NOTEBOOKS = sorted(Path(__file__).parents[2].glob("docs/notebooks/*.ipynb"))


def executed(file, folder):
    notebook = nbformat.read(file, as_version=4)
    with patch.dict(os.environ, PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"):
        nbclient.NotebookClient(notebook, record_timing=False).execute(cwd=str(folder))
    return notebook


def is_a_result(output):
    """Progress and warnings speak of one run on one machine."""
    html = output.get("data", {}).get("text/html")
    # A slow call shows a line on what is under way, and empties it at the end.
    is_progress = html is not None and (not html or "<progress" in html)
    return output.get("name") != "stderr" and not is_progress


if __name__ == "__main__":
    for path in NOTEBOOKS:
        with tempfile.TemporaryDirectory() as place:
            done = executed(path, place)
        done.metadata = nbformat.read(path, as_version=4).metadata
        for cell in done.cells:
            if cell.cell_type == "code":
                cell.outputs = list(filter(is_a_result, cell.outputs))
        nbformat.write(done, path)
