"""A program written against a release keeps working. Lines are added to the record, and never taken from it."""

from pathlib import Path

from tests.interface import interface

RECORDED = set((Path(__file__).parents[1] / "data/interface.txt").read_text("utf-8").splitlines())


def test_nothing_public_has_gone_or_changed():
    assert not RECORDED - set(interface())


def test_nothing_has_become_public_unrecorded():
    assert not set(interface()) - RECORDED
