"""FLINT's precision is one setting for the whole process, which the package only borrows."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from flint import ctx

from accpm_cli.maths.ball_functions import precision, values
from accpm_cli.maths.balls import Balls, Undefined
from accpm_cli.maths.rational import Rational


def test_each_nested_precision_is_restored_even_after_an_error():
    with ctx.workprec(77):
        with precision(200):
            with pytest.raises(Undefined):
                values("log", Balls(Rational.of(np.array([-1.0]))))
            assert ctx.prec == 200
        assert ctx.prec == 77


def test_a_thread_keeps_its_precision_while_another_asks_for_its_own():
    entered, left = threading.Event(), threading.Event()

    def other():
        with precision(900):
            entered.set()
            left.wait()
            return ctx.prec

    with ctx.workprec(77), ThreadPoolExecutor(1) as pool:
        with precision(200):
            theirs = pool.submit(other)
            entered.wait(0.1)  # Its chance to come in between, which it must not get.
            ours = ctx.prec
        left.set()
        assert (ours, theirs.result(), ctx.prec) == (200, 900, 77)
