import pydoc
import re

import pytest

import vasim
from tests.manual.reference import TABLES, pages


def test_the_reference_is_that_of_the_code():
    for page, content in pages().items():
        assert page.read_text("utf-8") == content, "run `python -m tests.manual.reference`"


def test_it_has_every_table():
    (content,) = (content for page, content in pages().items() if page.name == "study-keys.md")
    assert sorted(re.findall(r"^### (\w+)", content, re.M)) == sorted(table.__name__ for table in TABLES)


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.__name__)
def test_help_is_a_page_about_the_table(table):
    page = pydoc.plain(pydoc.render_doc(table))
    assert len(page.splitlines()) < 110
    assert "model_validate" not in page
    assert all(f"{key} : " in page for key in table.model_fields if key not in ("type", "model", "steps_per_year"))


def test_help_has_an_example_and_the_methods_to_override():
    assert ">>> " in pydoc.render_doc(vasim.GMMB)
    assert "update_base(" in pydoc.plain(pydoc.render_doc(vasim.Rider))
