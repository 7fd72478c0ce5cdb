"""What TensorBoard is given, read back from the event files."""

import math
import os
import struct
from unittest.mock import Mock

import numpy as np
import pytest

from raytl.evaluation.search import Objective
from raytl.evaluation.settings import Design, MethodSpec, SearchOptions
from raytl.evaluation.workspace import Workspace
from raytl.storage.cache import cache_in
from raytl.storage.files import Location
from tests.stores import make_store


def events(folder):
    """Each tag's (step, summary) pairs."""
    from tensorboardX.proto.event_pb2 import Event

    data, found = next(folder.glob("events.*")).read_bytes(), {}
    while data:
        (n,) = struct.unpack("<Q", data[:8])
        event, data = Event.FromString(data[12 : 12 + n]), data[16 + n :]
        for value in event.summary.value:
            found.setdefault(value.tag, []).append((event.step, value))
    return found


def test_a_stopped_trial_shows_its_status_and_curves_but_not_the_metric(tmp_path):
    from raytl.engine.tensorboard import TensorBoard

    logger = TensorBoard("auc", {"lam": [0.5, 1]})
    from tensorboardX.proto.plugin_hparams_pb2 import HParamsPluginData

    result = {"auc": math.nan, "status": "stopped", "running_mean": 0.9, "fold": "subject 3/1"}
    result |= {"training_iteration": 2, "curves": {"critic distance": np.arange(200.0)}}
    trial = Mock(local_path=str(tmp_path), config={"lam": 0.5}, last_result=result)
    logger.log_trial_result(0, trial, result)
    logger.log_trial_end(trial)
    found = events(tmp_path)
    assert "curves" not in result
    assert {tag for tag in found if tag.startswith("ray/")} == {"ray/tune/running_mean"}
    curve = [(step, value.simple_value) for step, value in found["critic_distance/subject_3_1"]]
    assert curve == [(i + 1, 2 * i + 0.5) for i in range(100)]
    experiment, start = (
        HParamsPluginData.FromString(found[f"_hparams_/{part}"][0][1].metadata.plugin_data.content)
        for part in ("experiment", "session_start_info")
    )
    assert dict(start.session_start_info.hparams)["status"].string_value == "stopped"
    assert [info.name for info in experiment.experiment.hparam_infos] == ["status", "lam"]
    assert experiment.experiment.metric_infos[0].name.tag == "ray/tune/auc"


def test_an_inner_fold_gives_the_curves_of_its_training_also_from_the_cache(tmp_path):
    pytest.importorskip("torch")
    store = make_store(tmp_path / "store", n_subjects=2, n_features=6)
    workspace = Workspace.of(store, Design(), cache_in(Location.of(tmp_path)))
    tiny = {"steps": 3, "pretrain_steps": 2, "batch_size": 8}
    objective = Objective.of(workspace, MethodSpec(name="wganda", params=tiny, search=SearchOptions()), 0)
    for fold in (objective.score({"n_critic": 1}, 0) for _ in range(2)):
        assert (len(fold["curves"]["critic distance"]), len(fold["curves"]["gradient penalty"])) == (3, 3)
        assert fold["steps"] == 3


def test_the_command_suits_the_shell_and_the_place(monkeypatch):
    from raytl.engine import tensorboard

    assert tensorboard.viewing_command(Location("s3://b/my search/tune")) == (
        "aws s3 sync --delete 's3://b/my search/tune' logs-b-my-search-tune"
        " && tensorboard --logdir logs-b-my-search-tune"
    )
    monkeypatch.setattr(tensorboard, "os", Mock(wraps=os))
    tensorboard.os.name = "nt"
    assert tensorboard.viewing_command(Location(r"C:\my eeg")) == r'tensorboard --logdir "C:\my eeg"'
