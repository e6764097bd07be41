"""Files are matched and divided once for all passes, and many of them stay out of the job graph."""

import os
import pickle
import uuid

import apache_beam as beam
import pytest
from click.testing import CliRunner

import beam_graphsketch as gs
from beam_graphsketch.cli import inputs
from beam_graphsketch.cli.handlers.sketch import describe_sketch
from beam_graphsketch.cli.main import main
from beam_graphsketch.io.formats import registry
from beam_graphsketch.io.saved import provenance
from beam_graphsketch.io.storage import file_list
from beam_graphsketch.io.storage.matching import Matches
from beam_graphsketch.transforms.engine import rereading
from tests.io.storage.helpers import edges_read, on
from tests.support.helpers import collect, pipeline


@pytest.fixture
def logs(file, tmp_path, monkeypatch):
    """A folder with more files than are named in a job graph."""
    monkeypatch.setattr(file_list, "MAX_NAMED_FILES", 5)
    for number in range(12):
        file(f"logs/{number}.csv", f"src,dst\n{number},{number + 1}\n")
    return tmp_path / "logs"


@pytest.fixture
def sketch(file, tmp_path):
    log = file("old.csv", "src,dst\n1,2\n")
    collect(lambda p: p | gs.ReadEdges(log) | gs.WriteSketch(tmp_path / "a.sketch", blocks=1))
    return str(tmp_path / "a.sketch")


@on("gcs")
def test_the_job_graph_does_not_grow_with_the_files_and_none_is_opened(store, tmp_path):
    sizes = []
    for count in (1001, 5000):
        for number in range(count):
            store.put(f"{count}/{uuid.uuid5(uuid.NAMESPACE_URL, str(number))}.csv", b"1,2\n")
        p = pipeline()
        updates, _ = inputs.Inputs([f"{store.url}/{count}"]).read(p)
        _ = updates | gs.WriteSketch(tmp_path / "a.sketch")
        sizes.append(p.to_runner_api().ByteSize())
    assert sizes[1] < sizes[0] + 1000
    assert not store.sent


def test_all_passes_share_one_look_at_each_file(logs, monkeypatch):
    looks = []
    format_of = registry.format_of
    monkeypatch.setattr(registry, "format_of", lambda one: looks.append(1) or format_of(one))

    def two_passes(p):
        updates = p | gs.ReadEdges(logs)
        return (updates, rereading.again(updates, "Again")) | beam.Flatten() | beam.Map(len)

    assert sum(collect(two_passes)) == 24
    assert len(looks) == 12


def test_a_worker_finds_the_files_that_were_matched_at_construction(logs, monkeypatch):
    monkeypatch.chdir(logs)
    original = file_list.FileList(Matches("*.csv"))
    shipped = pickle.dumps(original)
    monkeypatch.chdir(logs.parent)
    (logs / "late.csv").write_text("98,99\n")
    os.utime(logs / "late.csv", (2**32, 2**32))
    assert pickle.loads(shipped).files == original.files
    (logs / "3.csv").unlink()
    with pytest.raises(gs.InputError, match=r"\*\.csv: the input no longer has the files"):
        _ = pickle.loads(shipped).files


def test_many_sources_are_recorded_by_the_workers(logs, file, tmp_path):
    path = tmp_path / "a.sketch"
    collect(lambda p: p | gs.ReadEdges(logs) | gs.WriteSketch(path, blocks=1))

    def add(log):
        def build(p):
            parts = p | gs.ReadSketch(path), p | gs.ReadEdges(log)
            return parts | beam.Flatten() | gs.WriteSketch(path, blocks=1)

        return build

    collect(add(file("new.csv", "src,dst\n20,21\n")))
    names = [source["name"] for source in describe_sketch(str(path))["sources"]]
    assert names == sorted([*os.listdir(logs), "new.csv"])
    assert not list(tmp_path.glob("_*"))
    with pytest.raises(gs.InputError, match="would count twice"):
        add(logs)(pipeline())


def test_equal_files_are_no_repeats_if_their_folders_give_other_operations(file, tmp_path):
    for folder in ("op=add", "op=remove"):
        file(f"{folder}/part-0.csv", "src,dst\n1,2\n")
    provenance.check_repeats([provenance.Origin(logs=Matches(tmp_path).files)], False)


def test_a_list_of_vertices_has_its_own_options_and_format(file, caplog):
    vertices = file("v.csv", "id,twin\n1,2\n2,1\n")
    edges = edges_read(file("log", '{"src":8,"dst":9}'), format="jsonl", vertices=vertices)
    assert edges == [(1, 1), (2, 2), (8, 9)]
    assert "both directions" not in caplog.text


def test_vertices_can_be_added_to_a_sketch_and_are_no_source(sketch, file):
    vertices = str(file("v.csv", "vertex\n7\n"))
    result = CliRunner().invoke(main, ["sketch", sketch, "--vertices", vertices, "-o", sketch])
    assert result.exit_code == 0, result.output
    described = describe_sketch(sketch)
    assert described["vertices"] == 3
    assert described["sources"] == [{"name": "old.csv", "times": 1}]
    result = CliRunner().invoke(
        main, ["components", sketch, "--vertices", vertices, "-o", vertices]
    )
    assert "would replace an input" in result.stderr


def test_options_that_change_rows_do_not_apply_to_a_sketch(sketch, file, caplog):
    for name, value in {"min_weight": 0.0, "max_weight": 1.0, "prefixes": "a:,b:"}.items():
        with pytest.raises(gs.InputError, match="cannot apply to a saved sketch"):
            inputs.Inputs([sketch], **{name: value})
    inputs.Inputs([sketch, str(file("b.csv", "3,4\n"))], min_weight=1.0)
    assert "--min-weight cannot apply to a saved sketch, and applies only to" in caplog.text
