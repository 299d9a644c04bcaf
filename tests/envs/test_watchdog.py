"""The thread that notices a simulator's hangs."""

import threading
import weakref
from contextlib import contextmanager

import numpy as np
import pytest
import quirks

from vox_lib.envs.inspection import inspect_environment
from vox_lib.envs.instances import Instance
from vox_lib.envs.watchdog import notice_hangs
from vox_lib.settings.schema import Env


class Turns:
    """Stands in for the watchdog's clock, so that it looks when a test says so, and only then."""

    def __init__(self):
        self._meeting = threading.Barrier(2)

    def wait(self, seconds):
        try:
            self._meeting.wait()  # The last look is over.
            self._meeting.wait()  # The next may begin.
        except threading.BrokenBarrierError:
            return True
        return False

    def start(self):
        self._meeting.wait(30)

    def look(self):
        self._meeting.wait(30)
        self._meeting.wait(30)

    def stop(self):
        self._meeting.abort()


@contextmanager
def watched():
    """A function that makes it look once, and its notices. A call that it sees twice is a hang."""
    turns, notices = Turns(), []
    arguments = notices.append, threading.get_ident(), turns, 0
    threading.Thread(target=notice_hangs, args=arguments).start()
    try:
        turns.start()
        yield turns.look, notices
    finally:
        turns.stop()


@pytest.fixture(scope="module")
def spaces():
    return inspect_environment(Env(id="habits:SafeSafe-v0"), 1).environment.spaces


def one_step(spaces, during):
    instance = Instance(quirks.Waiter(during), {})
    instance.reset(spaces, 0)
    instance.step(spaces, 0)


def test_a_hang_gets_one_notice_that_says_where(spaces):
    with watched() as (look, notices):
        one_step(spaces, lambda: [look() for _ in range(3)])
    [notice] = notices
    assert "in digit\n    self.during()" in notice


def test_many_short_calls_are_no_hang(spaces):
    with watched() as (look, notices):
        for _ in range(20):
            one_step(spaces, look)
    assert notices == []


@pytest.mark.parametrize("is_in_a_step", [False, True])
def test_it_keeps_nothing_alive_that_it_saw(spaces, is_in_a_step):
    """It would free that later, in its own thread. During Ray's shutdown that ends the process."""

    def work(look):
        local = np.zeros(1)
        one_step(spaces, look) if is_in_a_step else look()
        return weakref.ref(local)

    with watched() as (look, _):
        assert work(look)() is None
