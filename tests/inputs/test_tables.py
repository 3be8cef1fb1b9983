"""Any file gives a table or a clear error."""

import csv
import io
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vasim
from tests.helpers import gmmb
from vasim.inputs.files import File
from vasim.inputs.tables import Source, read_sheet
from vasim.study.resolving import resolve

HEADERS = [
    "age,q",
    "date,price",
    "scenario,month,index",
    "month,a,b",
    "scenario,0,1,2",
    "policy,term,account,duration",
    "",
]
CELLS = ["0", "1", "2", "-1", "0.5", "1,5", "1e400", "5%", "", "nan", "x", '"', "2020-01-31", "1/2/20", "99999", "60"]
ROWS = st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=6)
TEXTS = st.builds(
    lambda header, rows, mark: "\n".join([header.replace(",", mark), *map(mark.join, rows)]).encode(),
    st.sampled_from(HEADERS),
    ROWS,
    st.sampled_from(",;\t"),
)
BYTES = st.builds(bytes.__add__, st.sampled_from([b"", b"\xff\xfe", b"PK\x03\x04", b"PAR1", b"<?xml"]), st.binary())


def file_of(content):
    return File(Path("table.csv"), content, content.hex())


@settings(max_examples=300)
@given(TEXTS | BYTES)
def test_every_reader_gives_a_result_or_a_study_error(content):
    file, study = file_of(content), gmmb(pricing__market=vasim.GBM(rate=0.03, volatility=0.2))
    for changes in (
        {"market": {"model": "scenarios", "file": file, "rate": 0.03}},
        {"market": {"model": "history", "file": file, "rate": 0.03}},
        {"policyholder": {"age": 0, "mortality": {"file": file}}},
    ):
        with suppress(vasim.StudyError):
            assert resolve(study.override(changes))
    with suppress(vasim.StudyError):
        rows = resolve(study.override({"book": {"file": file}}))[0].portfolio.points
        assert np.isfinite([rows.account, rows.benefit_base, rows.death_benefit]).all()


@given(
    st.lists(st.tuples(*[st.integers(-(10**9), 10**9)] * 2), min_size=1, max_size=5),
    st.sampled_from(",;\t"),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_numbers_survive_any_way_of_saving_them(cents, delimiter, marks, encoding):
    text, local = io.StringIO(), str.maketrans(dict(zip(",.", marks, strict=True)))
    rows = [[f"{amount / 100:,.2f}".translate(local) for amount in row] for row in cents]
    csv.writer(text, delimiter=delimiter).writerows([["Décembre"], [], ["ONE", "Other"], *rows, ["", ""]])
    table = read_sheet(Source(file_of(text.getvalue().encode(encoding)))).under_header(["one"])
    assert table.matrix([0, 1]) == pytest.approx(np.array(cents) / 100)
