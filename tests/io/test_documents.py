"""Model, plan and policy files: old ones open, saved ones give the same answers, broken ones say what is wrong."""

import json
import pickle
from pathlib import Path

import pytest
from helpers import LASER, model, plan
from hypothesis import given, settings
from hypothesis import strategies as st

import cbmfit

STORED = Path(__file__).parents[1] / "stored"
MODELS = [path for path in sorted(STORED.glob("*/*.json")) if "policy" not in path.name]


SEARCHED = {"objective", "near_optimal"}


def holds(found, stored):
    if isinstance(stored, dict):
        return all(key in found and holds(found[key], value) for key, value in stored.items() if key != "version")
    return found == stored


@pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_every_stored_model_opens_whole_and_saves_again(path, tmp_path):
    loaded = cbmfit.load_model(path)
    assert holds(loaded.to_dict(), json.loads(path.read_text()))
    loaded.save(tmp_path / "again.json")
    assert cbmfit.load_model(tmp_path / "again.json") == loaded == pickle.loads(pickle.dumps(loaded))


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*policy.json")), ids=lambda path: path.name)
def test_every_stored_policy_costs_what_it_did(path):
    stored, beside = json.loads(path.read_text()), str(path).removesuffix("policy.json")
    found = cbmfit.evaluate(f"{beside}model.json", f"{beside}plan.toml", policy=path)
    assert found.to_dict()["policy"] == stored["policy"] and set(stored) - SEARCHED <= set(found.to_dict())
    assert found.cost_rate == pytest.approx(stored["cost_rate"], rel=1e-3, abs=5 * stored["standard_error"])
    assert found.cost_interval == pytest.approx(stored["cost_interval"], rel=0.02)


def test_a_saved_model_gives_the_same_answers(tmp_path):
    fitted = cbmfit.fit("gamma", cbmfit.simulate(model(), units=6, until=4000, step=250))
    fitted.save(tmp_path / "model.json")
    wanted = plan(interval=1000, preventive=7)
    assert cbmfit.evaluate(tmp_path / "model.json", wanted) == cbmfit.evaluate(fitted, wanted)
    with pytest.raises(ValueError, match="frozen"):
        fitted.components["wear"].shape = 1
    with pytest.raises(TypeError):
        fitted.components["other"] = None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_open_as_editors_save_them(encoding, tmp_path):
    document = model(**{"Getriebeöl": LASER})
    text = json.dumps(document, indent=1, ensure_ascii=False)
    (tmp_path / "model.json").write_text(text, encoding=encoding, newline="\r\n")
    assert cbmfit.load_model(tmp_path / "model.json") == cbmfit.load_model(document)
    (tmp_path / "plan.toml").write_text((STORED / "v1/plan.toml").read_text(), encoding=encoding, newline="\r\n")
    assert cbmfit.read_plan(tmp_path / "plan.toml") == cbmfit.read_plan(STORED / "v1/plan.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "model.json"),
        ("[1]", "not a model file"),
        ("[" * 100_000, "140 tables or lists"),
        ('{"kind": "gamma", "kind": "wiener"}', "stands twice"),
        (json.dumps(model() | {"version": 99}), "Upgrade cbmfit"),
        (json.dumps(model("gama")), "Did you mean 'gamma'"),
        (json.dumps(model(wear={"shape": 1})), "scale"),
        (json.dumps(model(wear=LASER | {"noise": 1})), "Did you mean 'noise_sd'"),
        (json.dumps(model(wear=LASER | {"scale": -1})), "wear.scale"),
        (json.dumps(model(wear=LASER | {"scale": float("nan")})), "wear.scale"),
        (json.dumps(model(wear=LASER | {"scale": True})), "wear.scale"),
        (json.dumps(model(wear=LASER | {"log": True})), "positive 'start'"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_broken_model_file_is_refused_with_the_cause(text, message, tmp_path):
    (tmp_path / "model.json").write_text(text)
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.load_model(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[policy]\nkind = 'hazard-limit'\ntiming = 1", "'inspection' or 'continuous'"),
        ("[system]\nfailure_level = 1,5", "1234.5"),
        ("[system]\nfailure_level = 1\n[costs]\ninspecton = 1", "Did you mean 'inspection'"),
        ("[system]\nfailure_level = 1\n[cost]\ninspection = 1", "Did you mean 'costs'"),
        ("[system]\nfailure_level = 1\n[costs]\ninspection = -1", "0 or more"),
        ("[system]\nfailure_level = 1\n[policy]\nkind = 'treshold'", "Did you mean 'threshold'"),
        ("[system]\nfailure_level = 1\n[policy]\nintervall = 1", "Did you mean 'interval'"),
        ("[system]\nfailure_level = 1\n[search]\ninterval = [5, 1, 1]", "low <= high"),
    ],
)
def test_a_broken_plan_is_refused_with_the_cause(text, message, tmp_path):
    (tmp_path / "plan.toml").write_text(text)
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.read_plan(tmp_path / "plan.toml")


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["inf", "", "gamma", "wear", 10**400]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["k", "wear", ""]), inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.data(), VALUES, st.booleans())
def test_any_value_in_any_place_is_either_read_or_refused(data, value, is_model):
    stored = json.loads((STORED / "v1/model.json").read_text())
    document = json.loads(json.dumps(stored if is_model else plan(interval=1, search={"preventive": [1, 2, 1]})))
    table, key = document, data.draw(st.sampled_from(list(document)))
    while isinstance(table[key], dict) and table[key] and data.draw(st.integers(0, 4)):
        table, key = table[key], data.draw(st.sampled_from(list(table[key])))
    table[key] = value
    try:
        loaded = cbmfit.load_model(document) if is_model else cbmfit.read_plan(document)
    except cbmfit.InputError as error:
        assert str(error).startswith("The model" if is_model else "The plan")
    else:
        assert cbmfit.load_model(loaded.to_dict()).names == loaded.names if is_model else loaded.policy["kind"]
