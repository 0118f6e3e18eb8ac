"""Conditions that leave out designs, as functions and as text."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailrace as tr
from tailraced.experiment.file import load_experiment
from tailraced.study.arguments import experiment_of

DESIGNS = tr.grid(s=range(5), S=range(5), policy=["fifo", "lifo"], fast=[True, False], years=50)
FILE = """\
name = "stock"
{top}
[objective]
kind = "mean"
[grid]
s = [1, 3]
S = [2, 4]
{grid}
"""


@pytest.fixture
def load(tmp_path):
    def load(top="", grid=""):
        (tmp_path / "stock.toml").write_text(FILE.format(top=top, grid=grid))
        return load_experiment(tmp_path / "stock.toml")

    return load


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("s < S", lambda s, S: s < S),
        ("0 < s <= S - 2", lambda s, S: 0 < s <= S - 2),
        ("policy == 'fifo' or not fast", lambda policy, fast: policy == "fifo" or not fast),
        ('policy not in ["lifo"]\nand -s > -2', lambda policy, s: policy == "fifo" and s < 2),
        ("(s + S) % 2 == 0 and s * years / 100 >= 1", lambda s, S: (s + S) % 2 == 0 and s >= 2),
        ("fast == true and `S` != 3", lambda **params: params["fast"] and params["S"] != 3),
    ],
)
def test_text_and_function_keep_the_same_designs_in_order(text, function):
    kept = tr.where(DESIGNS, text)
    assert list(kept.items()) == list(tr.where(DESIGNS, function).items())
    assert 0 < len(kept) < len(DESIGNS)
    assert list(kept) == [name for name in DESIGNS if name in kept]


def test_any_name_can_be_written_in_backticks():
    designs = tr.grid(**{"lambda": [1, 2], "max-wait": [1, 2], "tag": "`x`"})
    kept = tr.where(designs, "`lambda` < `max-wait` and tag == '`x`'")
    assert list(kept) == ["lambda=1, max-wait=2"]


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ("s < polcy", "did you mean policy"),
        (lambda s, polcy: True, "did you mean policy"),
        ("s = S", "Write == for equal"),
        ("s > 9", "leaves out all 100 designs"),
        ("s + S", "0 is not true or false"),
        ("1 / s > 0", "for 's=0, S=0, policy=fifo, fast=true': division by zero"),
        ("policy < 3", "cannot be worked out"),
        ("policy * 9999999999 == 'a'", "'fifo' is not a number"),
        ("9 ** 9 ** 9 > s", "may have only"),
        ("policy.upper() == 'FIFO'", "may have only"),
        ("s < S and " * 99 + "fast", "the limit is 500"),
        ("(" * 240 + "fast" + ")" * 240, "cannot be read"),
        (3, "give a comparison"),
    ],
)
def test_a_bad_condition_is_refused_with_its_cause(condition, cause):
    with pytest.raises(tr.InputError, match=cause):
        tr.where(DESIGNS, condition)


WORDS = ["s", "S", "policy", "fast", "<", "==", "in", "and", "not", "(", ")", "[", "]", "-", "/"]


@given(st.lists(st.sampled_from([*WORDS, "2", "'a'", ",", "`", "\0", "1e999"]), max_size=9))
def test_any_text_keeps_designs_or_is_refused(words):
    try:
        kept = tr.where(DESIGNS, " ".join(words))
    except tr.InputError as error:
        assert str(error).startswith("where ")
    else:
        assert kept.items() <= DESIGNS.items()


def test_a_file_and_python_give_one_run(load):
    designs = tr.where(tr.grid(s=[1, 3], S=[2, 4]), lambda s, S: s < S)
    from_file = load('where = "s < S"')
    assert list(from_file.arms) == ["s=1, S=2", "s=1, S=4", "s=3, S=4"]
    assert from_file.run == experiment_of(designs, tr.Mean(), None, {"name": "stock"}).run


def test_a_files_condition_is_never_run(load, tmp_path):
    with pytest.raises(tr.InputError, match="may have only"):
        load(f"where = \"open('{tmp_path / 'made'}', 'w') != s\"")
    assert not (tmp_path / "made").exists()


def test_a_condition_under_the_grid_is_not_taken_for_a_param(load):
    with pytest.raises(tr.InputError, match="move it to the top"):
        load(grid='where = "s < S"')


@pytest.mark.parametrize("name", ["where", "margin", "baseline", "precision", "frontier"])
def test_a_param_may_have_the_name_of_a_key_that_came_later(load, name):
    assert load(grid=f'{name} = "north"').arms["s=1, S=2"][name] == "north"
