import itertools
import threading
from contextlib import closing

import pytest

from dualwave.app.threads import Consumer, Producers


def producing(depth=100, weight=1, **feeds):
    """The items are their own times."""
    return closing(Producers(feeds, depth, lambda _: weight, int))


class Counted:
    def __init__(self, items):
        self._items, self._made = items, threading.Semaphore(0)

    def __iter__(self):
        for item in self._items:
            self._made.release()
            yield item

    def makes_only(self, count):
        made = all(self._made.acquire(timeout=30) for _ in range(count))
        return made and not self._made.acquire(timeout=0.1)


def held_up(items, gate):
    for item in items:
        assert gate.acquire(timeout=30)
        yield item


@pytest.mark.parametrize(("weight", "waiting"), [(1, 12), (4, 3), (100, 1)])
def test_a_producer_stops_when_what_waits_is_heavy_enough(weight, waiting):
    feed = Counted(range(50))
    with producing(12, weight, only=feed) as producers:
        assert feed.makes_only(waiting)
        assert list(producers.items("only")) == list(range(50))


def test_a_producer_keeps_within_five_items_of_the_other_until_that_ends():
    fast, gate = Counted(range(50)), threading.Semaphore(0)
    with producing(fast=fast, slow=held_up([9, 10], gate)):
        assert fast.makes_only(5)
        gate.release()
        assert fast.makes_only(10)
        gate.release()
        assert fast.makes_only(35)


@pytest.mark.parametrize("times", [range(1000, 1050), range(50, 0, -1), [7] * 50])
@pytest.mark.parametrize("order", [("one", "other"), ("other", "one")])
def test_no_order_of_times_or_of_taking_stalls_them(times, order):
    feeds = {"one": times, "other": range(50)}
    with producing(8, **feeds) as producers:
        for name in order:
            assert list(producers.items(name)) == list(feeds[name])


def test_closing_ends_the_threads_of_endless_feeds():
    with producing(8, endless=itertools.count(), ahead=itertools.count(1000)) as producers:
        assert next(producers.items("endless")) == 0
    assert not {"endless", "ahead"} & {thread.name for thread in threading.enumerate()}


def test_a_producers_error_comes_after_its_items():
    def items():
        yield 1
        raise OSError("unplugged")

    with producing(only=items()) as producers:
        ahead = producers.items("only")
        assert next(ahead) == 1
        with pytest.raises(OSError, match="unplugged"):
            next(ahead)


def test_a_consumers_error_reaches_whoever_closes_it():
    consumer = Consumer(lambda item: 1 / item, "test", 4)
    consumer.put(0)
    with pytest.raises(ZeroDivisionError):
        consumer.close()
