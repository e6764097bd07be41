"""The provider for Beam YAML."""

import inspect
import json
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from apache_beam.typehints.schemas import named_fields_from_element_type
from apache_beam.yaml import main, yaml_provider, yaml_transform

import beam_graphsketch as gs
from beam_graphsketch import yaml as for_yaml
from tests.support.helpers import collect, pipeline

PROVIDER = Path(gs.__file__).with_name("provider.yaml")
EXAMPLE = Path(__file__).parents[2] / "pipelines" / "linked_accounts.yaml"


def chain(*steps):
    providers = yaml_provider.merge_providers(yaml_provider.load_providers(str(PROVIDER)))
    spec = json.dumps({"type": "chain", "transforms": steps})
    return yaml_transform.YamlTransform(spec, providers=providers)


def test_the_provider_lists_every_transform():
    (provider,) = yaml_provider.load_providers(str(PROVIDER))
    queries = {name for name in gs.__all__ if hasattr(getattr(gs, name), "with_summary")}
    others = {"AtEventTime", "ReadEdges", "ReadSketch", "WriteSketch", "WriteTable"}
    assert set(provider.provided_transforms()) == queries | others == set(for_yaml.__all__)
    assert all(getattr(for_yaml, name).__doc__ for name in queries | others)


def test_yaml_reads_the_description_of_each_argument():
    arguments = yaml_provider.InlineProvider.get_docs(for_yaml.Spanner).params
    assert {one.arg_name for one in arguments} == set(inspect.signature(gs.Spanner).parameters)


def test_the_example(tmp_path):
    (tmp_path / "links.csv").write_text(
        "account,other,change\n7,3,add\n7,9,add\n9,8,add\n9,7,remove\n"
    )
    paths = {"links": str(tmp_path / "links.csv"), "output": str(tmp_path / "linked.csv")}
    flags = [f"--yaml_pipeline_file={EXAMPLE}", f"--jinja_variables={json.dumps(paths)}"]
    main.run([*flags, "--runner=FnApiRunner"])
    assert (tmp_path / "linked.csv").read_text().split() == ["account,oldest", "7,3", "9,8"]


def test_a_result_goes_to_one_of_yaml_s_own_writers(tmp_path):
    create = {"type": "Create", "config": {"elements": [{"src": "007", "dst": "7"}]}}
    write = {"type": "WriteToParquet", "config": {"path": str(tmp_path / "out")}}
    with pipeline() as p:
        _ = p | chain(create, {"type": "ConnectedComponents"}, write)
    assert pq.read_table(tmp_path).to_pydict() == {"vertex": ["007", "7"], "component": ["007"] * 2}


@pytest.mark.parametrize(("ends", "kind"), [((1, 2), np.int64), (("a", "b"), str)])
def test_results_have_the_type_of_the_ids(ends, kind):
    create = {"type": "Create", "config": {"elements": [{"src": ends[0], "dst": ends[1]}]}}
    forest = {"type": "SpanningForest", "config": {"seed": 3, "representation": "sketch"}}
    edges = pipeline() | chain(create, forest)
    fields = [("src", kind), ("dst", kind), ("weight", np.float64)]
    assert named_fields_from_element_type(edges.element_type) == fields
    assert collect(lambda p: p | chain(create, forest)) == [(*ends, 1.0)]


def test_running_components_from_file_to_files(tmp_path):
    (tmp_path / "log.csv").write_text("src,dst,op,time\n1,2,add,5\n1,2,remove,65\n")
    steps = chain(
        {"type": "ReadEdges", "config": {"paths": str(tmp_path / "log.csv"), "with_time": True}},
        {"type": "AtEventTime", "config": {"resolution": 60}},
        {"type": "RunningComponents", "config": {"period": 60}},
        {"type": "WriteTable", "config": {"path": str(tmp_path / "out.csv")}},
    )
    paths = sorted(row.path for row in collect(lambda p: p | steps))
    assert [Path(path).read_text().split()[1:] for path in paths] == [
        ["1,1", "2,1"],
        ["1,1", "2,2"],
    ]
