"""What `mlpws inspect` prints can be pasted into a shell."""

import shlex

import numpy as np
import pandas as pd
import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

import mlpws
from mlpws.cli.packaged_config import CONF
from tests.tracker_tables import FRAMES, cellprofiler, spots, trackmate, trackmate_text

NAMES = [
    "a b",
    "it's",
    'a "b"',
    "${seed}",
    r"a\${b}",
    "a,b",
    "a [b]",
    "a=b",
    "a*",
    "größe µ",
    "null",
    "1e3",
    "a\\",
    "???",
]
NOISE = np.random.default_rng(0).normal(size=(120, 3)).round(4)


def pasted(program, file):
    """The words of the command, and those of its hints."""
    assert program.call_as_typed(["inspect", file]) == 0, program.err
    lines = program.out.splitlines()
    hints = [
        word for line in lines if " would " in line for word in shlex.split(line.partition(" would ")[0])
    ]
    return shlex.split(lines[-1])[1:], hints


def read(words):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        keys = OmegaConf.to_container(compose("config", words).dataset, resolve=True)
    return mlpws.read(**{key: value for key, value in keys.items() if value is not None})


@pytest.mark.parametrize("name", NAMES)
def test_any_name_survives_in_a_command_and_its_hints(program, name):
    table = pd.DataFrame(NOISE[:, :2], columns=[f"{name} 0min", f"{name} 5min"])
    table["dose"], table[name] = np.arange(120) % 2, np.repeat([name + "!", "other"], 60)
    table[f"well {name}"], table[f"plate {name}"] = np.arange(120) // 10, np.arange(120) // 30
    table.to_csv(file := f"cells {name}.csv", index=False)
    words, hints = pasted(program, file)
    data = read([*words, *hints])
    assert data.x[..., 0].tolist() == NOISE[:60, :2].tolist()
    assert data._recording.groups.tolist() == [0] * 30 + [1] * 30
    pd.DataFrame(NOISE[:, :2], columns=["light", name]).to_csv("cell.csv", index=False)
    assert read(pasted(program, "cell.csv")[0]).x.ravel().tolist() == list(NOISE[:, 1])


def test_a_pasted_command_runs(program):
    s, x = np.random.default_rng(0).normal(size=(2, 400))
    pd.DataFrame({"light": s, "cost ${seed}, µ": x}).to_csv("cell.csv", index=False)
    words = pasted(program, "cell.csv")[0]
    quick = "task=fit model=glm dataset.cross_fit=false logger=csv"
    assert program.call_as_typed([*words, *quick.split()]) == 0, program.err


def test_trackers_tables_get_their_time_track_and_group(program, tmp_path):
    table = spots(48, dividing=range(8))
    (tmp_path / "spots.csv").write_text(trackmate_text(trackmate(table)))
    words = pasted(program, "spots.csv")[0]
    assert {
        "dataset.trial=TRACK_ID",
        'dataset.time="POSITION_T (s)"',
        "dataset.response=MEAN_INTENSITY_CH1",
    } < {*words}
    assert read(words).x.shape == (56, FRAMES, 1)
    cellprofiler(table).to_csv("nuclei.csv", index=False)
    words = pasted(program, "nuclei.csv")[0]
    assert {"dataset.time=Metadata_T", "dataset.group=Metadata_Well"} < {*words}
    assert read(words).x.shape == (56, FRAMES, 1)


def test_a_trackers_table_with_a_stimulus_in_time(program):
    table = spots()
    trackmate(table.assign(dose=NOISE[table["frame"], 0])).rename(columns={"DOSE": "LED"}).to_csv(
        "spots.csv", index=False
    )
    data = read(pasted(program, "spots.csv")[0])
    assert (data.s[..., 0] == NOISE[:FRAMES, 0]).all()
    assert sorted(data.x.ravel()) == sorted(table["erk"])
