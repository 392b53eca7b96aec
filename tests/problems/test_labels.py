"""Which columns of a table are data, and that none is left out in silence."""

import ast
import io
import re

import numpy as np
import pytest

import problems

VALUES = [0.5, 1.25, 2.5, 5.75]


def table(header, first):
    rows = [f"{cell},{value}" for cell, value in zip(first, VALUES, strict=False)]
    return "\n".join([header, *rows]) + "\n"


def by_numpy(text, **options):
    return np.loadtxt(io.StringIO(text), delimiter=",", quotechar='"', ndmin=2, **options)


def assert_warned(path, expected, message, **options):
    """The numbers come with one warning, whose first advice gives them again with none."""
    with pytest.warns(problems.TableWarning, match=message) as caught:
        np.testing.assert_array_equal(problems.load_rhs(path, **options), expected, strict=True)
    assert len(caught) == 1
    usecols = ast.literal_eval(re.search(r"usecols=(\[.*?\])", str(caught[0].message))[1])
    np.testing.assert_array_equal(problems.load_rhs(path, usecols=usecols, **options), expected, strict=True)


QUANTITIES = ["I,V", "I,P", "i,v", "i,U [mV]", "i,voltage", "Id,Vgs", "ID,V_DS", "NO,NO2", "Price index,wage"]


@pytest.mark.parametrize("header", QUANTITIES)
@pytest.mark.parametrize("first", [[1, 2, 5, 10], [0, 10, 20, 30], [-1, 0, 1, 2], [2, 1, 4, 3], [5]], ids=str)
def test_a_quantity_is_data(write, header, first):
    text = table(header, first)
    for height in None, len(first):
        assert_warned(write(text), by_numpy(text, skiprows=1), "column 1 was kept", height=height)


@pytest.mark.parametrize("header", QUANTITIES)
@pytest.mark.parametrize("first", [[0, 1, 2, 3], [1, 2, 3, 4], [101, 102, 103], [1]], ids=str)
def test_a_column_that_counts_is_labels_under_the_name_of_a_quantity(write, header, first):
    text = table(header, first)
    assert_warned(write(text), by_numpy(text, skiprows=1, usecols=[1]), "column 1 was left out")


@pytest.mark.parametrize("header", ["i,b", "i,u", "id,v", "ID,V", "NO,LOAD", "node,V", "index,b", "node index,b"])
@pytest.mark.parametrize("first", [[1, 2, 5, 10], [7]], ids=str)
def test_labels_may_have_gaps(write, header, first):
    text = table(header, first)
    assert_warned(write(text), by_numpy(text, skiprows=1, usecols=[1]), "column 1 was left out")


@pytest.mark.parametrize("first", [["1.0", "2.0", "5.0"], ["1e+00", "2e+00"], [3, 1, 2]], ids=str)
def test_other_whole_numbers_under_the_name_of_labels_are_kept(write, first):
    text = table("node,b", first)
    assert_warned(write(text), by_numpy(text, skiprows=1), "column 1 was kept")


def test_a_quantity_after_the_index_of_pandas(write):
    text = table(",I,V", ["0,1", "1,2", "2,5", "3,10"])
    assert_warned(write(text), by_numpy(text, skiprows=1, usecols=[1, 2]), "column 2 was kept")


@pytest.mark.parametrize(
    ("text", "height", "expected"),
    [
        ("I,re,im\n1,1.5,2\n5,3,-4\n", None, [[1.5 + 2j], [3 - 4j]]),
        ("I,row,col,value\n1,0,0,1.5\n5,1,0,2.5\n", None, [[1.5], [2.5]]),
        ("I,a,b\n5,1.5,2.5\n", 2, [[1.5], [2.5]]),
    ],
)
def test_the_other_columns_show_that_the_first_is_labels(write, text, height, expected):
    with pytest.warns(problems.TableWarning, match="column 1 was left out"):
        assert problems.load_rhs(write(text), height=height).tolist() == expected


@pytest.mark.parametrize(
    "text",
    [
        "I,a,b\n1,4.5,0.5\n5,-1,3\n",
        "i,b,c\n1,4.5,0.5\n5,-1,3\n",
        '"1.1",4.5,0.5\n"1.2",-1,3\n',
        "I,row,col,value\n1,0,0,4.5\n2,0,1,0.5\n5,1,0,-1\n9,1,1,3\n",
        "I,p,q,value\n1,0,0,4.5\n2,0,1,0.5\n5,1,0,-1\n9,1,1,3\n",
    ],
)
def test_a_matrix_that_needs_its_labels_left_out(write, text):
    with pytest.warns(problems.TableWarning, match="column 1 was left out"):
        assert problems.load(write(text)).A.toarray().tolist() == [[4.5, 0.5], [-1, 3]]


def test_a_matrix_that_needs_its_first_column(write):
    text = table("I,V", [1, 5])
    np.testing.assert_array_equal(problems.load(write(text)).A.toarray(), by_numpy(text, skiprows=1))
    text = table("I,V", [1, 2, 5, 10])
    with pytest.warns(problems.TableWarning, match="column 1 was kept"):
        found = problems.load(write(text), layout="table").A.toarray()
    np.testing.assert_array_equal(found, by_numpy(text, skiprows=1))


def test_a_current_and_a_capacitance_are_not_the_indices_of_entries(write):
    text = "I,V,C\n1,0.5,2\n2,1.25,3\n5,2.5,4\n"
    with pytest.warns(problems.TableWarning) as caught:
        np.testing.assert_array_equal(problems.load_rhs(write(text)), by_numpy(text, skiprows=1))
    assert "read as a table" in str(caught[0].message)
    with pytest.warns(problems.TableWarning, match="read as entries"):
        assert problems.load_rhs(write(text), height=5).shape == (5, 4)


def test_words_are_labels_under_the_name_of_an_index(write):
    text = "row,b,c\nleft,1.5,2\nright,2.5,3\n"
    np.testing.assert_array_equal(problems.load_rhs(write(text)), by_numpy(text, skiprows=1, usecols=[1, 2]))


@pytest.mark.parametrize(
    ("first", "usecols", "message"),
    [
        (['"1.5"', '"2.5"'], [0, 1], "column 1 was kept"),
        (['"1.5"'], [0, 1], "column 1 was kept"),
        (['"1"', '"2"', '"5"'], [1], "column 1 was left out"),
        (['"1"'], [1], "column 1 was left out"),
        (["1mA", "2mA", "5mA"], [1], r"from line 2 on, text was left out \('1mA' in column 1\)"),
    ],
    ids=str,
)
def test_a_first_column_of_numbers_written_as_text(write, first, usecols, message):
    text = table("a,b", first)
    assert_warned(write(text), by_numpy(text, skiprows=1, usecols=usecols), message)


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize("has_header", [False, True])
@pytest.mark.parametrize(
    ("row", "usecols", "named"),
    [
        ("1.5,abc,2.5", [0, 2], "'abc' in column 2"),
        ("1.5,2.5,kN", [0, 1], "'kN' in column 3"),
        ("1.5,O.5,2.5", [0, 2], "'O.5' in column 2"),
        ("l.5,2.5,3.5", [1, 2], "'l.5' in column 1"),
        ("2kN,1.5,2.5", [1, 2], "'2kN' in column 1"),
        ("wind,1.5,2.5,ok", [1, 2], "'wind' in column 1, 'ok' in column 4"),
        ("1.5,2.5,p,q,s,t,u", [0, 1], "'s' in column 5 and 2 more"),
    ],
)
def test_text_in_a_single_row_is_named(write, row, usecols, named, has_header, delimiter):
    header = ",".join(f"b{j}" for j in range(row.count(",") + 1))
    text = f"{header}\n{row}\n" if has_header else f"{row}\n"
    path = write(text.replace(",", delimiter))
    expected = by_numpy(row, usecols=usecols)
    message = f"line {1 + has_header}, text was left out .*{named}"
    assert_warned(path, expected, message)
    assert_warned(path, expected.T, message, height=2)


def test_a_gap_in_a_single_row_is_named(write):
    assert_warned(write("1.5,,2.5\n"), by_numpy("1.5,,2.5", usecols=[0, 2]), "empty cell in column 2")


@pytest.mark.parametrize(
    "text",
    [",a,b\nu,1.5,2.5\n", '"a" "b"\n"u" 1.5 2.5\n', '"","a","b"\n"1",1.5,2.5\n', ",1.5,2.5,,\n", "a,,b\n1.5,,2.5\n"],
)
def test_an_unnamed_index_and_empty_columns_need_no_warning_in_a_single_row(write, text):
    assert problems.load_rhs(write(text)).tolist() == [[1.5, 2.5]]
