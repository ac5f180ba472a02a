import json

import msgspec
import pytest

from agent.errors import UsageError
from agent.patterns.model import load_model, save_model


def test_a_model_survives_saving(model, tmp_path):
    save_model(model, tmp_path / "model.json")
    assert load_model(tmp_path / "model.json") == model
    assert [path.name for path in tmp_path.iterdir()] == ["model.json"]


@pytest.mark.parametrize(
    ("place", "value", "cause"),
    [
        (["format"], "other", "not written by `vibgate train patterns`"),
        (["version"], 2, "version 2"),
        (["sensors", 0, "width"], 0, r"sensors\[0\].width"),
        (["sensors", 0, "component"], "a/#", r"sensors\[0\].component"),
        (["dimensions", 0, "edges"], [1, 1], "edges must rise"),
        (["gaussian", "mean"], [0.0], "does not match its columns"),
        (["gaussian", "covariance", 0, 0], -1.0, "no valid covariance"),
        (["classes"], [], "no patterns"),
        (["classes", 1, "patterns", 0], 99, "class 1"),
        (["classes", 1, "context"], ["0"], "class 1"),
        (["classes", 1, "percents"], [50], "class 1"),
    ],
)
def test_a_damaged_model_is_refused_with_the_cause(model, tmp_path, place, value, cause):
    part = document = json.loads(msgspec.json.encode(model))
    for key in place[:-1]:
        part = part[key]
    part[place[-1]] = value
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(UsageError, match=f"model.json.*{cause}"):
        load_model(tmp_path / "model.json")


@pytest.mark.parametrize("content", [b"", b'{"format": "vibgate patterns", "version": 1, "sens', b"[]", b"\x80\x04K"])
def test_a_file_that_is_no_model_is_refused(tmp_path, content):
    (tmp_path / "model.json").write_bytes(content)
    with pytest.raises(UsageError, match="not a usable patterns model"):
        load_model(tmp_path / "model.json")
