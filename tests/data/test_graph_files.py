"""Dialects of graph files, numbers that may be ids or positions, and the links' own values."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from libpysal.weights import W

from spatialfx.data import Data, read_data
from spatialfx.errors import InputError
from tests.data.samples import IDS, ROOK, frame, links, said, save, squares
from tests.data.test_neighbours import areas, graphs, written


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("graphs")


@settings(max_examples=25)
@given(graphs())
def test_inla_in_binary_or_with_any_line_breaks(folder, graph):
    ids, pairs = graph
    words = written("one.graph", ids, pairs).split()
    (folder / "b.graph").write_bytes(np.array([-1, *words], "<i4").tobytes())
    by_line, one_line = "\n".join(words), " ".join(words)
    for path in (
        folder / "b.graph",
        save(folder, by_line, "g.txt"),
        save(folder, one_line, "g.graph"),
    ):
        assert links(read_data(areas(ids), neighbours=path)) == pairs


@settings(max_examples=40)
@given(graphs(), st.randoms(), st.sampled_from([0, 1]), st.sampled_from([1, 500]))
def test_bayesx_on_one_line_gives_positions_whatever_its_labels(
    folder, graph, random, first, least
):
    size, pairs = len(graph[0]), graph[1]
    labels = random.sample(range(least, least + size), size)
    lists = [[a + b - k + first for a, b in pairs if k in (a, b)] for k in range(size)]
    lines = [" ".join(map(str, [labels[k], len(lists[k]), *lists[k]])) for k in range(size)]
    path = save(folder, "\n".join([str(size), *lines]), "g.gra")
    assert links(read_data(areas(labels), neighbours=path, neighbour_ids="ids")) == pairs


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_a_count_of_areas_is_not_the_mark_of_a_binary_format(tmp_path, encoding):
    ids = [f"E{k}" for k in range(12)]
    content = written("one.graph", ids, {(0, 5)}).replace("\n", "\n\n")
    assert links(read_data(areas(ids), neighbours=save(tmp_path, content, "g", encoding))) == {
        (0, 5)
    }


def test_a_header_that_starts_with_one(tmp_path):
    path = save(tmp_path, "1" + written("g.gwt", IDS, ROOK)[1:], "g.gwt")
    assert links(read_data(frame(), neighbours=path)) == ROOK


def test_quoted_names_and_numbers_with_exponents(tmp_path):
    ids = ["Cape May", "Essex", "St Clair East"]
    gal = written("g.gal", [f'"{label}"' for label in ids], {(0, 2), (1, 2)})
    bugs = "list(num=c(1.0E+00,1.0E+00,2.0E+00), adj=c(3.0E+00,3.0E+00,1.0E+00,2.0E+00))"
    for path in save(tmp_path, gal, "g.gal"), save(tmp_path, bugs, "g.txt"):
        assert links(read_data(areas(ids), neighbours=path)) == {(0, 2), (1, 2)}


def test_an_area_named_only_on_its_first_line_in_a_graph_larger_than_the_map(tmp_path):
    lines = []
    for a in range(6):
        others = [a, *(sum(pair) - a for pair in ROOK if a in pair)]
        lines += [
            f'"C{a}, QQ"\t{IDS[a]}' * (b == a) + "\t" * (b != a) + f'\t"C{b}, QQ"\t{IDS[b]}'
            for b in others
        ]
    path = save(tmp_path, "\n".join(lines))
    assert links(read_data(frame().rename(columns={"id": "fips"}), neighbours=path)) == ROOK
    data = read_data(frame()[:3], map=squares()[:3], neighbours=path)
    assert links(data) == {(0, 1), (1, 2)} and said(data, "3 of its areas were left out")


class TestNumbersThatMayBeEither:
    ids = (4, 1, 2, 6, 3, 5)
    by_id = frozenset(tuple(sorted(map((4, 1, 2, 6, 3, 5).index, (a + 1, b + 1)))) for a, b in ROOK)

    @pytest.mark.parametrize("form", ["g.gal", "g.gwt"])
    def test_it_asks_unless_a_map_or_the_header_tells(self, tmp_path, form):
        content = written(form, range(1, 7), ROOK)
        path, table = (
            save(tmp_path, content.replace("map id", "unknown unknown"), form),
            areas(self.ids),
        )
        with pytest.raises(InputError, match=r"data\.neighbour_ids=ids.*=positions"):
            read_data(table, neighbours=path)
        assert links(read_data(table, neighbours=path, neighbour_ids="positions")) == ROOK
        assert links(read_data(table, neighbours=path, neighbour_ids="ids")) == self.by_id
        assert links(read_data(table, neighbours=path, map=squares(self.ids))) == ROOK
        assert links(read_data(table, neighbours=path, map=squares(range(1, 7)))) == self.by_id
        assert not read_data(areas(range(1, 7)), neighbours=path).warnings

    @pytest.mark.parametrize("form", ["g.gwt", "one.graph", "edges.csv"])
    def test_formats_that_mean_ids_warn(self, tmp_path, form):
        path = save(tmp_path, written(form, range(1, 7), ROOK), form)
        data = read_data(areas(self.ids), neighbours=path)
        assert links(data) == self.by_id and said(data, "data.neighbour_ids=positions")


WEIGHTS = np.array([[0, 2, 0.5], [2, 0, 0], [0.5, 0, 0]])
EDGES = pd.DataFrame({"from": ["c", "a"], "to": ["a", "b"], "weight": [0.5, 2], "road": [0, 1]})


def test_weights_are_kept_on_request_from_any_source(tmp_path):
    lists = {"b": ["a"], "a": ["c", "b"], "c": ["a"]}
    for source in (
        EDGES,
        pd.DataFrame(WEIGHTS, list("abc"), list("abc")),
        nx.from_pandas_edgelist(EDGES, "from", "to", True),
        W(lists, {"b": [2], "a": [0.5, 2], "c": [0.5]}),
        save(tmp_path, "0 3 m id\nb a 2\na c 0.5\na b 2\nc a 0.5\n", "g.gwt"),
        save(tmp_path, "3\na\n2\n1 2 2 0.5\nb\n1\n0 2\nc\n1\n0 0.5\n", "g.gra"),
        save(tmp_path, "list(num=c(2,1,1), adj=c(2,3,1,1), weights=c(2,0.5,2,0.5))", "g.txt"),
    ):
        plain = read_data(areas(list("abc")), neighbours=source)
        assert plain.geography.weights is None and said(plain, "data.weights=true")
        data = read_data(areas(list("abc")), neighbours=source, weights=True)
        np.testing.assert_array_equal(data.geography.graph().toarray(), WEIGHTS)
        np.testing.assert_array_equal(data.geography.adjacency.toarray(), WEIGHTS > 0)


def test_an_edge_lists_columns_follow_the_sites_and_are_saved():
    edges = EDGES.rename(columns={"weight": "border"})
    data = read_data(areas(list("cba")), neighbours=edges, weights="border")
    assert data.geography.edge_columns["road"].toarray().tolist() == [
        [0, 0, 0],
        [0, 0, 1],
        [0, 1, 0],
    ]
    geography = Data.from_dataset(data.to_dataset()).geography
    np.testing.assert_array_equal(geography.weights.toarray(), WEIGHTS[::-1, ::-1])
    assert geography.edge_columns["road"].sum() == 2
    with pytest.raises(InputError, match="one of its columns: border, road"):
        read_data(areas(list("cba")), neighbours=edges, weights=True)


def test_weights_that_no_prior_could_use():
    with pytest.raises(InputError, match="two weights"):
        read_data(areas(list("abc")), neighbours=WEIGHTS / WEIGHTS.sum(1)[:, None], weights=True)
    with pytest.raises(InputError, match="positive weight for c to a"):
        read_data(areas(list("abc")), neighbours=EDGES.assign(weight=[-1, 2]), weights=True)
    x = np.arange(8) ** 2.0
    edges = pd.DataFrame({"from": range(10, 17), "to": range(11, 18), "weight": np.diff(x)})
    table = areas(range(10, 18)).assign(x=x, y=0)
    data = read_data(table, coordinates=["x", "y"], neighbours=edges, weights=True)
    assert said(data, "grow with distance")
