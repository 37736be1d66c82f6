"""The link table's columns, as results give them back."""

import pickle

import numpy as np
import pytest
import samples
from helpers import codes, one_pair

import tollwise

CONTAINERS = samples.containers()


def exported(network):
    columns = pickle.loads(pickle.dumps(tollwise.build(network, one_pair(1)).network.columns))
    return {title: cells.tolist() for title, cells in columns.as_table().items()}


@pytest.mark.parametrize("name", CONTAINERS)
def test_every_format_gives_its_columns_by_one_way_link(name, write):
    table = exported(write(name, CONTAINERS[name]))
    assert table.keys() - {"bbox", "modes", "lanes"} == {
        *("link_id", "a_node", "b_node", "direction", "time", "capacity", "name")
    }
    assert (table["a_node"], table["b_node"]) == ([1, 2, 3, 2], [2, 3, 1, 1])
    assert (table["time"], table["capacity"]) == ([4.5, 3, 9, 6], [100, 150, 200, 100])
    assert table["name"] == ["Pont-l'Évêque", "High Street", "", "Pont-l'Évêque"]


def test_numbers_are_numbers_and_codes_stay_text(write):
    links = write(
        "links.csv",
        "from;to;dir;time;capacity;county;aadt;osmid;note;note\n"
        "1;2;0;1,5;1.000;007;;12345678901234567;a;5\n"
        "2;3;1;2;900;12;40;1;7;6\n",
    )
    more = write("more.csv", "from,to,tract,grade\n2,3,0042,1.25\n1,2,17,0.5\n")
    table = exported({"links": links, "join": more})
    assert (table["time"], table["capacity"]) == ([1.5, 2, 1.5], [1000, 900, 1000])
    assert (table["county"], table["tract"]) == (["007", "12", "007"], ["17", "0042", "17"])
    assert np.array_equal(table["aadt"], [np.nan, 40, np.nan], equal_nan=True)
    assert (table["osmid"][0], table["grade"]) == ("12345678901234567", [0.5, 1.25, 0.5])
    assert (table["note"], repr(table["note.1"])) == (["a", "7", "a"], "[5, 6, 5]")


def test_text_in_a_data_frame_stays_text():
    assert exported(samples.ROADS.assign(district=["1", "2", "3"]))["district"] == [*"1231"]


def test_exporting_reads_nothing_and_warns_of_nothing(tmp_path):
    samples.ROADS.assign(mystery=["1,500", "2", "3"]).to_excel(path := tmp_path / "roads.xlsx")
    problem = tollwise.build(path, one_pair(1))
    table = problem.network.columns.table
    before = [column.fate.verdict for column in table.columns], list(table.notices)
    assert problem.network.columns.as_table()["mystery"].tolist() == [1500, 2, 3, 1500]
    assert ([column.fate.verdict for column in table.columns], table.notices) == before
    assert codes(problem) == ["column_ignored"]
