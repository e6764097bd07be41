"""Public graph files give their published statistics. The files are not in this repository."""

import networkx as nx
import pytest

import beam_graphsketch as gs
from beam_graphsketch.io import filesystem
from tests.support.helpers import SHARED_DATA, collect, graph_in

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not SHARED_DATA.exists(), reason="needs the public graph files"),
]

HAGGLE = "haggle-one-cambridge-city-complete.tsv"
# The arguments; and the vertices, edges, components, largest component and triangles.
FILES = {
    "ca-GrQc.txt": ({}, 5242, 14484, 355, 4158, 48260),
    "facebook_combined.txt": ({}, 4039, 88234, 1, 4039, 1612010),
    "CollegeMsg.txt.gz": ({}, 1899, 13838, 4, 1893, 14319),
    "out.opsahl-ucsocial": ({}, 1899, 13838, 4, 1893, 14319),
    "SFHH_tij.dat.gz": ({"columns": "time,src,dst"}, 403, 9565, 1, 403, 49348),
    HAGGLE: ({"columns": "time,_,src,dst,op"}, 52, 0, 52, 1, 0),
    "jagmesh7.mtx": ({}, 1138, 3156, 1, 1138, 2016),
    "zenios.mtx": ({}, 2873, 657, 2650, 41, 1153),
    "asoiaf-all-edges.csv": ({}, 796, 2823, 1, 796, 5655),
    "DSJC1000.5.col": ({}, 1000, 249826, 1, 1000, 20792988),
    "funcMatrix_ctx_schaefer_400.csv": ({"format": "matrix"}, 400, 77437, 1, 400, 9738191),
    "multiples_graph_1024_stream.data": ({"format": "zeppelin"}, 1024, 5206, 78, 947, 11592),
}


@pytest.mark.parametrize("name", FILES)
def test_published_statistics(name, representation):
    arguments, vertices, edges, components, largest, triangles = FILES[name]
    query = gs.ConnectedComponents(representation=representation, blocks=4).with_summary()
    (summary,) = collect(lambda p: (p | gs.ReadEdges(SHARED_DATA / name, **arguments) | query)[1])
    assert [summary[key] for key in ("vertices", "components", "largest")] == [
        vertices,
        components,
        largest,
    ]
    if representation == "auto":
        found = graph_in(SHARED_DATA / name, **arguments)[1]
        matrix = nx.to_numpy_array(nx.Graph(list(found)), dtype="float32")
        assert (len(found), round((matrix @ matrix * matrix).sum(dtype=float) / 6)) == (
            edges,
            triangles,
        )


@pytest.mark.parametrize(
    ("name", "columns"), [("SFHH_tij.dat.gz", "time,src,dst"), (HAGGLE, "time,_,src,dst,op")]
)
def test_the_columns_that_are_suggested(name, columns):
    with pytest.raises(gs.InputError, match=f"--columns {columns}$"):
        graph_in(SHARED_DATA / name)


@pytest.mark.parametrize("name", FILES)
def test_only_a_list_of_both_directions_is_warned_of(name, caplog):
    filesystem._warned.clear()
    collect(
        lambda p: p | gs.ReadEdges(SHARED_DATA / name, **FILES[name][0]) | gs.KeyByBlock(blocks=1)
    )
    assert ("both directions" in caplog.text) == (name == "ca-GrQc.txt")
