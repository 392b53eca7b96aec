"""Matrix Market files of many blocks."""

import gzip
import io
import re

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import problems
from problems.benchmark.timing import peak_bytes
from problems.formats.plain_lines import count_plain_lines

A = sparse.random_array((5000, 5000), density=0.004, rng=0, format="csr")
NUMBER = r"-?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
WORDS = st.sampled_from(["1", "27", "-4.", ".5", "-1.25e-07", "3E5", "1" * 40]) | st.text("01.-+eE,D\r", max_size=4)


@pytest.fixture(scope="module")
def lines():
    stream = io.BytesIO()
    scipy.io.mmwrite(stream, A)
    return stream.getvalue().splitlines()


@settings(max_examples=500)
@given(st.lists(WORDS, max_size=4), st.sampled_from([" ", " \t"]), st.integers(0, 70), st.integers(0, 2))
def test_the_quick_check_agrees_with_a_regular_expression(words, space, offset, indices):
    line = space.join(words)
    entry = r"[ \t]+".join([r"\d+"] * indices + [NUMBER])
    is_plain = re.fullmatch(rf"[ \t]*({entry}[ \t]*)?\r?", line)
    good = "1 " * indices + "2.5\n"
    expected = (1 + bool(line.strip()), offset + 2) if is_plain else None
    assert count_plain_lines(("\n" * offset + f"{line}\n{good}").encode(), indices, 1) == expected


@pytest.mark.parametrize("ending", [b"\n", b"\r\n", b"\r", b" \r\n\r\n", b"\t\n \n"])
@pytest.mark.parametrize("pack", [bytes, lambda data: gzip.compress(data, 1)])
def test_every_entry_arrives(write, lines, ending, pack):
    assert (problems.load(write(pack(ending.join(lines)))).A != A).nnz == 0


def test_a_rare_spelling_in_a_late_block(write, lines):
    changed = [*lines[:-9], b"% note", *(line.replace(b"E", b"D") for line in lines[-9:])]
    assert (problems.load(write(b"\n".join(changed))).A != A).nnz == 0


@pytest.mark.parametrize("wrong", [b"1 1 2,5", b"1 1 2 5", b"1 1", b"1 1 1.5.2", b"1 1 1e", b"1 5001 1", b"0 1 1"])
def test_a_fault_in_a_late_block_names_its_line(write, refused, lines, wrong):
    refused(write(b"\n".join([*lines[:90_000], wrong, *lines[90_001:]])), "line 90001: ")


def test_a_wrong_count_of_entries(write, refused, lines):
    refused(write(b"\n".join(lines[:-1])), f"truncated: .* holds {A.nnz - 1}")
    refused(write(b"\n".join(lines + lines[3:])), f"too many entries: .* holds {2 * A.nnz}")


def test_the_text_is_not_held_in_memory(tmp_path):
    path = tmp_path / "A.mtx"
    scipy.io.mmwrite(path, sparse.diags_array(np.random.default_rng(0).random(400_000)))
    scipys = peak_bytes(lambda: scipy.io.mmread(path, spmatrix=False).tocsr())
    assert peak_bytes(lambda: problems.load(path)) < 1.5 * scipys
