"""Neighbour files and objects: round trips, positions, and damaged text."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from libpysal.graph import Graph
from libpysal.weights import W
from scipy import sparse

from spatialfx.data import read_data
from spatialfx.errors import InputError
from tests.data.samples import IDS, ROOK, frame, links, said, save, squares

FORMS = ["edges.csv", "edges.txt", "matrix.csv", "bare.txt", "g.gal", "g.gwt", "one.graph"]
FORMS += ["zero.graph", "bayesx.gra", "bugs.txt"]


def written(form, ids, pairs):
    """A graph as the text of each format."""
    n = len(ids)
    lists = [sorted({a + b - k for a, b in pairs if k in (a, b)}) for k in range(n)]
    arcs = [(a, b) for a in range(n) for b in lists[a]]
    matrix = [[int(b in others) for b in range(n)] for others in lists]
    numbers = ", ".join
    rows = {
        "edges.csv": [["from", "to"], *([ids[a], ids[b]] for a, b in sorted(pairs))],
        "edges.txt": [[ids[a], ids[b]] for a, b in arcs],
        "matrix.csv": [["", *ids], *([ids[k], *matrix[k]] for k in range(n))],
        "bare.txt": matrix,
        "g.gal": [
            [n],
            *(r for k in range(n) for r in ([ids[k], len(lists[k])], [ids[j] for j in lists[k]])),
        ],
        "g.gwt": [[0, n, "map", "id"], *([ids[a], ids[b], 1] for a, b in arcs)],
        "one.graph": [[n], *([k + 1, len(lists[k]), *(j + 1 for j in lists[k])] for k in range(n))],
        "zero.graph": [[n], *([k, len(lists[k]), *lists[k]] for k in range(n))],
        "bayesx.gra": [[n], *(r for k in range(n) for r in ([ids[k]], [len(lists[k])], lists[k]))],
        "bugs.txt": [
            [f"list(num = c({numbers(str(len(others)) for others in lists)}),"],
            [f"adj = c({numbers(str(b + 1) for _, b in arcs)}))"],
        ],
    }[form]
    return "".join(("," if "csv" in form else " ").join(map(str, row)) + "\n" for row in rows)


@st.composite
def graphs(draw):
    n = draw(st.integers(3, 9))
    ids = draw(st.sampled_from([[f"0{k}7" for k in range(n)], [f"E{k}" for k in range(n)]]))
    every = [(a, b) for a in range(n) for b in range(a + 1, n)]
    return draw(st.permutations(ids)), draw(st.sets(st.sampled_from(every), min_size=1))


def areas(ids):
    return pd.DataFrame({"id": ids, "a_obs": np.arange(len(ids)) / 2})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("neighbours")


@pytest.mark.parametrize("form", FORMS)
@given(graphs())
def test_valid_graphs_read_back(folder, form, graph):
    data = read_data(areas(graph[0]), neighbours=save(folder, written(form, *graph), form))
    assert list(data.ids) == graph[0] and links(data) == graph[1]


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=60)
@given(graphs(), st.data())
def test_damaged_text_gives_a_graph_or_a_message(folder, form, graph, draws):
    content = written(form, *graph)
    junk = st.sampled_from(
        ["", "\n", " ", ",", '"', "-1", "0", "x", "²", "nan", "9" * 30, "\0", ")"]
    )
    for _ in range(draws.draw(st.integers(1, 3))):
        at = draws.draw(st.integers(0, len(content)))
        cut = draws.draw(st.sampled_from([0, 1, 2, 7, 999]))
        content = content[:at] + draws.draw(junk) + content[at + cut :]
    try:
        adjacency = read_data(
            areas(graph[0]), neighbours=save(folder, content, form)
        ).geography.adjacency
    except InputError as error:
        assert form in str(error)
    else:
        assert (adjacency != adjacency.T).nnz == 0 and not adjacency.diagonal().any()


@pytest.mark.parametrize("name", ["out.csv", "out.tsv", "out.gal"])
@given(graphs())
def test_a_written_graph_reads_back_in_any_order(folder, name, graph):
    ids, pairs = graph
    read_data(
        areas(ids), neighbours=save(folder, written("g.gal", *graph), "g.gal")
    ).write_neighbours(folder / name)
    data = read_data(areas(ids[::-1]), neighbours=folder / name)
    assert links(data) == {(len(ids) - 1 - b, len(ids) - 1 - a) for a, b in pairs}
    assert set(ids) <= set((folder / name).read_text().replace(",", " ").split())


def test_ids_with_spaces_and_commas(tmp_path):
    ids = ["St Louis, MO", "Cape May", "Western Isles"]
    data = read_data(areas(ids), neighbours={ids[0]: [ids[1]], ids[1]: [ids[0]], ids[2]: []})
    data.write_neighbours(tmp_path / "out.csv")
    assert links(read_data(areas(ids), neighbours=tmp_path / "out.csv")) == {(0, 1)}
    with pytest.raises(InputError, match="edge list"):
        data.write_neighbours(tmp_path / "out.gal")


def test_ids_like_formulas_are_written_guarded_and_read_back(tmp_path):
    ids = ["=A1", "@b", "-12"]
    data = read_data(areas(ids), neighbours={ids[0]: ids[1:], ids[1]: ids[:1], ids[2]: ids[:1]})
    data.write_neighbours(path := tmp_path / "out.csv")
    assert path.read_text().split() == ["from,to", "'=A1,'@b", "'=A1,-12"]
    assert links(read_data(areas(ids), neighbours=path)) == {(0, 1), (0, 2)}


def test_objects():
    graph = nx.Graph([(IDS[a], IDS[b]) for a, b in sorted(ROOK, reverse=True)])
    lists, matrix = nx.to_dict_of_lists(graph), nx.to_numpy_array(graph, IDS)
    frames = nx.to_pandas_edgelist(graph), nx.to_pandas_adjacency(graph), pd.DataFrame(matrix)
    for source in (
        graph,
        lists,
        W(lists),
        Graph.from_dicts(lists),
        matrix,
        sparse.csr_matrix(matrix),
        *frames,
    ):
        assert links(read_data(frame(), neighbours=source)) == ROOK


def test_matrices_from_r(tmp_path):
    header, body = written("matrix.csv", IDS, ROOK).split("\n", 1)
    for top in (header.replace(",", ",X"), ",V1,V2,V3,V4,V5,V6", "Neighbours\n" + header):
        assert links(read_data(frame(), neighbours=save(tmp_path, f"{top}\n{body}"))) == ROOK


def test_what_making_a_graph_symmetric_changes_is_said(tmp_path):
    path = save(tmp_path, "0 3 map id\na b 0.5\nb a 0.5\nb c 2\nc c 1\n", "g.gwt")
    data = read_data(areas(list("abc")), neighbours=path)
    assert links(data) == {(0, 1), (1, 2)}
    assert said(data, "such as b to c") and said(data, "weights") and said(data, "from c to")


class TestPositions:
    ids = tuple(f"E{k * 7 % 36}" for k in range(36))
    order = np.random.default_rng(0).permutation(36)

    @pytest.fixture
    def path(self, tmp_path):
        pairs = links(read_data(areas(self.ids), map=squares(self.ids, 6)))
        return save(tmp_path, written("one.graph", self.ids, pairs), "g.graph")

    def test_the_map_finds_the_order(self, path):
        table, chart = areas(self.ids).iloc[self.order], squares(self.ids, 6)
        data = read_data(table, map=chart, neighbours=path)
        assert links(data) == links(read_data(table, map=chart))
        assert said(data, "the map's rows; then 100%")
        assert said(read_data(table, neighbours=path), "no map to check")
        with pytest.raises(InputError, match="few of its links agree"):
            read_data(table, map=chart.iloc[self.order], neighbours=path)

    def test_the_sizes_must_agree(self, path):
        with pytest.raises(InputError, match="36 areas by position, but the table has 35"):
            read_data(areas(self.ids[1:]), neighbours=path)

    def test_a_filter_does_not_shift_positions(self, path):
        table = areas(self.ids).assign(half=np.arange(36) // 18)
        data = read_data(table, neighbours=path, rows={"half": 1})
        assert links(data) == links(read_data(table[18:], map=squares(self.ids[18:], 6)))

    @pytest.mark.parametrize("form", ["one.graph", "zero.graph", "bugs.txt"])
    @pytest.mark.parametrize("first", [0, 1])
    def test_ids_that_are_numbers_give_the_order(self, tmp_path, form, first):
        path = save(tmp_path, written(form, "abcd", {(0, 1), (1, 2)}), form)
        assert links(read_data(areas(np.array([3, 1, 0, 2]) + first), neighbours=path)) == {
            (1, 2),
            (1, 3),
        }


def test_an_area_in_the_graph_with_no_row(tmp_path):
    data = read_data(frame()[1:], neighbours=save(tmp_path, written("edges.csv", IDS, ROOK)))
    assert data.ids[-1] == IDS[0] and len(links(data)) == len(ROOK) and said(data, "predicted")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g.gal", "3\na 1\nb\nb 1\na\n", "announces 3 areas but lists 2"),
        ("g.gal", "2\na 1\nb\nb 1\na\n", "no entry for c"),
        ("g.graph", "3\n1 2 2\n2 2 1 3\n3 1 2\n", "line 2: the neighbours of '1'"),
        ("g.graph", "3\n1 1 4\n2 0\n3 0\n", "no entry of their own: 4"),
        ("g.gra", "3\na\n1\n3\nb\n0\nc\n0\n", "line 4.*from 0 to 2"),
        ("g.txt", "list(num=c(1,1,1), adj=c(2,1))", "num adds up to 3 but adj has 2"),
        ("g.csv", "from,to\nx,y\ny,z\n", "are not the table's"),
        ("g.csv", "from,to\na,\nb,\n", "links no two"),
    ],
)
def test_messages(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read_data(areas(list("abc")), neighbours=save(tmp_path, content, name))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("OBJECTID,src_FIPS,nbr_FIPS,LENGTH,NODE_COUNT", "{k},{a},{b},0,1"),
        ("County Name|County GEOID|Neighbor Name|Neighbor GEOID", "Lee, AL|{a}|Dale, AL|{b}"),
        ("X,a,b", "{k},{a},{b}"),
        ('"a" "b"', '"{k}" {a} {b}'),
    ],
)
@pytest.mark.parametrize("ids", [IDS, range(1, 7)])
def test_an_edge_list_with_other_columns(tmp_path, header, row, ids):
    rows = [row.format(k=k, a=ids[a], b=ids[b]) for k, (a, b) in enumerate(sorted(ROOK), 1)]
    data = read_data(areas(ids), neighbours=save(tmp_path, "\n".join([header, *rows])))
    assert links(data) == ROOK and len(data.ids) == 6 and said(data, "taken from columns 2")


def test_several_neighbours_in_a_cell_or_none(tmp_path):
    path = save(tmp_path, 'id,neighbours\na,"b, c"\nb,a c\nd,NA\n')
    data = read_data(areas(list("abcd")), neighbours=path)
    assert data.ids == tuple("abcd") and links(data) == {(0, 1), (0, 2), (1, 2)}


def test_distances_are_not_a_graph():
    with pytest.raises(InputError, match="table of distances"):
        read_data(frame(), neighbours=np.abs(np.subtract.outer(range(6), range(6))))


def test_gwt_and_bayesx_as_people_save_them(tmp_path):
    quoted = written("g.gwt", [f'"{label}"' for label in IDS], ROOK).replace(" 1\n", " 0,5\n")
    assert links(read_data(frame(), neighbours=save(tmp_path, quoted, "g.gwt"))) == ROOK
    ids = [f"District {k}" for k in range(6)]
    path = save(tmp_path, written("bayesx.gra", ids, ROOK), "g.gra")
    assert links(read_data(areas(ids), neighbours=path)) == ROOK
