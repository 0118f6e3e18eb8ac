import subprocess
import sys

import numpy as np
import pytest

from tailrace import InputError
from tailraced.worker.simulators.function import draw, load_simulator


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "shop.py").write_text("size = 3\ndef run(params, rng): return 4\ndef bare(): ...")
    (tmp_path / "needy.py").write_text("import no_such_dependency")
    yield
    sys.modules.pop("shop", None)


@pytest.mark.parametrize("name", ["shop:run", "shop.py:run", "./shop.py:run"])
def test_a_simulator_in_the_current_folder_loads(folder, name):
    assert draw(load_simulator(name), {}, 0, 2).tolist() == [4, 4]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("shop", "give MODULE:FUNCTION"),
        ("shpo:run", "there is no module 'shpo'"),
        ("needy:run", "raised ModuleNotFoundError.*no_such_dependency"),
        ("shop:walk", "shop has no 'walk'"),
        ("shop:size", "wrong form"),
    ],
)
def test_a_simulator_that_cannot_load_says_why(folder, name, message):
    with pytest.raises(InputError, match=message):
        load_simulator(name)


@pytest.mark.parametrize(
    "simulator",
    [
        lambda params, rng: params["scale"] * rng.random(),
        lambda params, rng, warm_up=100: params["scale"] * rng.random() * warm_up / 100,
        lambda params, rng, n: params["scale"] * rng.random(n),
        lambda params, rng, size=1: params["scale"] * rng.random(size),
    ],
)
def test_either_signature_draws_from_the_seed(simulator):
    expected = 2 * np.random.default_rng(5).random(4)
    assert draw(simulator, {"scale": 2}, 5, 4) == pytest.approx(expected)


def test_a_simulator_cannot_change_the_params_of_later_blocks():
    params = {"queue": [1, 2]}
    draw(lambda params, rng: params["queue"].pop(), params, 0, 1)
    assert params == {"queue": [1, 2]}


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([1.0], "shape"),
        ([[1.0, 2.0]], "shape"),
        ([1.0, np.nan], "returned nan"),
        (None, "return numbers"),
        (["1", "2"], "return numbers"),
        ([1, [2]], "return numbers"),
        (np.ma.masked_greater([1.0, 9.0], 5), "returned nan"),
    ],
)
def test_an_answer_that_is_no_block_of_numbers_is_refused(answer, message):
    with pytest.raises(InputError, match=message):
        draw(lambda params, rng, size: answer, {}, 0, 2)


def test_workers_do_not_pay_for_numba():
    code = "import sys, tailraced.worker.simulators.function; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
