"""A program written against a release keeps working. Lines are added to the record, and never taken from it."""

from pathlib import Path

import pytest

from tests.interface import interface, of_names

RECORDED = set((Path(__file__).parents[1] / "data/interface.txt").read_text("utf-8").splitlines())


def test_every_public_name_is_recorded():
    """The quick part of the two tests below, which compile nearly every kernel."""
    assert not set(of_names()) - RECORDED


@pytest.mark.slow
def test_nothing_public_has_gone_or_changed():
    assert not RECORDED - set(interface())


@pytest.mark.slow
def test_nothing_has_become_public_unrecorded():
    assert not set(interface()) - RECORDED
