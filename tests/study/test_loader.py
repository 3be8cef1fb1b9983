import json
import pickle
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vasim
from tests.helpers import assumptions_of, gmmb, shared
from vasim.api.workload import workload_of
from vasim.study.keys import parse_setting
from vasim.study.resolving import resolve
from vasim.study.swept import as_json

FILE = vasim.example("gmmb_lapse")
TEXT = FILE.read_text()


def load(*settings):
    return vasim.load_study(FILE, dict(map(parse_setting, settings)))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("market.volatilty=0.2", "market.volatilty: unknown key; did you mean 'volatility'?"),
        ("behaviors={}", "behaviors: unknown key; did you mean 'behaviours'?"),
        ("market.volatility=-0.2", "market.volatility: must be between 0 and 1.5, not -0.2"),
        ("market.rate=3", "write 0.03 for 3%"),
        ("market.rate=1", "write 0.01 for 1%"),
        ("market.rate=nan", "market.rate: must be a finite number"),
        ("market.rate=true", "market.rate: must be a number, not True"),
        ('market.rate="0.03"', "market.rate: must be a number, not '0.03'"),
        ("market.model=sabr", "market.model: 'sabr' is not supported"),
        ("market=3", "market: must be a table"),
        ("contract.fee.rate=1.55", "contract.fee.rate: must be between 0 and 0.99, not 1.55; rates are decimals"),
        ("contract.fee.rate=fair", "contract.fee.fair_under: is required"),
        ("contract.fee.fair_under=optimum", "did you mean 'optimal'?"),
        ("contract.fee.barrier=nan", "contract.fee.barrier: must be a number, not nan"),
        ("contract.fee={}", "contract.fee.rate: is required"),
        ("contract.premium=0", "contract.premium: must be above 0"),
        ("contract.surrender_charge=[0.07, 6]", "contract.surrender_charge[2]: must be between 0 and 1, not 6"),
        ("contract.surrender_charge=minimal", 'a table such as { type = "minimal" }'),
        ("contract.surrender_charge={rate=0.1}", "contract.surrender_charge.type: is required"),
        ("contract.term.years=3", "not a table"),
        ("behaviours={}", "behaviours: needs at least one entry"),
        ("behaviours.lapse_130.threshold=130", "write 1.3 for 130%"),
        ("hedges.delta_hold.assumes=hodl", "hedges.delta_hold.assumes: 'hodl' is not in [behaviours]; did you mean"),
        ("simulation.paths=10.5", "simulation.paths: must be a whole number"),
        ("simulation.value_at=maturity", "must be 'start' or 'end'"),
        ("sweep.market.volatility=[0.1, 20]", "market.volatility = 20: market.volatility: must be between"),
        ("sweep.market.volatilty=[0.1]", "did you mean 'volatility'?"),
        ("sweep.market.rate=0.03", "sweep.market.rate: must be a list"),
        ("sweep.market.rate=[0, 0.0]", "lists a value twice"),
        ("sweep.simulation.paths=[10, 20]", "cannot change simulation.paths"),
        ("sweep.contract.fee=[{rate=0.01}]", "would undo the sweep of contract.fee.barrier"),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_remedy(setting, message):
    with pytest.raises(vasim.StudyError, match=f"^{re.escape(str(FILE))}: .*{re.escape(message)}"):
        load(setting)


@pytest.mark.parametrize("setting", ["market.rate", "market.rate=3%", "=3", "a..b=1"])
def test_a_malformed_setting_is_refused(setting):
    with pytest.raises(vasim.StudyError, match="dotted"):
        load(setting)


def test_broken_toml_is_shown(tmp_path):
    (tmp_path / "study.toml").write_text("[market]\nrate = 3%\n")
    with pytest.raises(vasim.StudyError, match=r"not valid TOML.*line 2.*rate = 3%.*write 0\.03"):
        vasim.load_study(tmp_path / "study.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows_editors_load(tmp_path, encoding):
    (tmp_path / "study.toml").write_text(TEXT.replace("GMMB hedge", "Rückkauf"), encoding=encoding, newline="\r\n")
    assert vasim.load_study(tmp_path / "study.toml") == load('name="Rückkauf under lapse risk"')


def test_setting_a_swept_key_fixes_it():
    study = load("contract.fee.barrier=120", "simulation.paths=1e3")
    assert (study.sweep, study.contract.fee.barrier, study.simulation.paths) == ({}, 120, 1000)


def test_a_sweep_is_a_product_and_may_supply_a_required_key(tmp_path):
    (tmp_path / "study.toml").write_text(TEXT.replace("volatility = 0.165", "") + "market.volatility = [0.1, 0.2]\n")
    studies = [case.assumptions for case in resolve(vasim.load_study(tmp_path / "study.toml"))]
    found = [(study.product.fee.barrier, study.market.volatility) for study in studies]
    assert found == [(np.inf, 0.1), (np.inf, 0.2), (150, 0.1), (150, 0.2)]


def test_a_study_is_frozen_travels_and_takes_numpy_values():
    study = load().override({"sweep.market.rate": np.array([0.01, 0.02]), "simulation.paths": np.int64(10)})
    assert pickle.loads(pickle.dumps(study)) == study
    assert vasim.Study(**study.model_dump()) == study
    with pytest.raises(TypeError, match="frozen"):
        study.behaviours["new"] = vasim.Static()
    with pytest.raises(ValueError, match="frozen"):
        study.market.rate = 3


def test_the_interface_examples_load():
    assert vasim.load_study(shared("studies/gmmb_lapse.toml")) == load()
    assert vasim.load_study(shared("studies/gmwb_levy.toml")) == vasim.load_study(vasim.example("gmwb_levy"))
    assert assumptions_of(vasim.load_study(shared("studies/glwb_regimes.toml"))).term == 57


def dotted_keys(table, prefix=""):
    for key, item in table.items():
        yield prefix + key
        if isinstance(item, dict):
            yield from dotted_keys(item, f"{prefix}{key}.")


WORDS = st.sampled_from(["", "fair", "type", "rate", "model", "gbm", "optimal", "mix", "hold", "vpla", "file", "soa"])
ANYTHING = st.recursive(
    st.booleans() | st.integers(-2, 130) | st.integers() | st.floats() | st.floats(0, 1) | WORDS | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=5,
)


@pytest.mark.parametrize("name", vasim.list_examples())
@settings(max_examples=120)
@given(data=st.data())
@pytest.mark.slow
def test_any_value_of_any_key_gives_a_study_or_a_clear_error(name, data):
    stated = json.loads(as_json(vasim.load_study(vasim.example(name), {"sweep": {}})))
    keys = [*dotted_keys(stated), "book", "record", "policyholder", "pricing.market", "sweep.market.rate"]
    with suppress(vasim.StudyError):
        study = vasim.load_study(vasim.example(name), {data.draw(st.sampled_from(keys)): data.draw(ANYTHING)})
        assert workload_of(study).layout.paths >= 2


@given(st.binary() | st.text('[]{}=."\n a1,').map(str.encode))
def test_any_file_gives_a_clear_error(tmp_path_factory, content):
    (file := tmp_path_factory.getbasetemp() / "any.toml").write_bytes(content)
    with pytest.raises(vasim.StudyError, match=r"any\.toml: "):
        vasim.load_study(file)


def test_a_change_of_type_leaves_the_old_types_defaults_behind_but_not_what_was_stated():
    study = gmmb(hedges={"own": vasim.Delta(assumes="hold")})
    changed = study.override({"hedges.own.type": "minimum_variance", "behaviours.hold.type": "optimal"})
    assert changed.hedges["own"] == vasim.MinimumVariance(assumes="hold")
    assert changed.behaviours["hold"] == vasim.Optimal()
    with pytest.raises(vasim.StudyError, match=r"hedges\.own\.indices: unknown key"):
        study.override({"hedges.own.indices": ["index"], "hedges.own.type": "minimum_variance"})


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("'key=0.03'", 0.03),
        (
            "key={a={type=delta,assumes=best_estimate,cost=1e-4}}",
            {"a": {"type": "delta", "assumes": "best_estimate", "cost": 1e-4}},
        ),
        ("key=[equity, 'a b', inf, true]", ["equity", "a b", float("inf"), True]),
        (r"key=C:\data\my book.csv", r"C:\data\my book.csv"),
        (r'key="C:\data\book.csv"', r"C:\data\book.csv"),
        (r"key={file=..\2025.csv}", {"file": r"..\2025.csv"}),
    ],
)
def test_a_setting_is_read_as_windows_shells_leave_it(setting, value):
    assert parse_setting(setting) == ("key", value)


@pytest.mark.parametrize("value", [".5", "3%", "1,5", "0.03 0.04", "{a=1"])
def test_a_slip_in_a_number_is_not_taken_for_text(value):
    with pytest.raises(vasim.StudyError, match="TOML value"):
        parse_setting(f"key={value}")


def test_a_path_with_backslashes_is_found_on_any_system(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/book.csv").write_text("policy,count\na,1\n")
    (file := tmp_path / "study.toml").write_text(vasim.example("lapse_stress").read_text())
    assert vasim.load_study(file, {"book.file": r"data\book.csv"}).book.file.path == tmp_path / "data/book.csv"
