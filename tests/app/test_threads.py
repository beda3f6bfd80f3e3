import threading

import pytest

from dualwave.app.threads import Consumer, produced_ahead


@pytest.mark.parametrize(("weight", "waiting"), [(1, 12), (4, 3), (100, 1)])
def test_a_producer_stops_when_what_waits_is_heavy_enough(weight, waiting):
    made = threading.Semaphore(0)

    def items():
        for item in range(50):
            made.release()
            yield item

    with produced_ahead(items(), "test", 12, lambda _: weight) as ahead:
        in_hand = 1
        assert all(made.acquire(timeout=30) for _ in range(waiting + in_hand))
        assert not made.acquire(timeout=0.1)
        assert list(ahead) == list(range(50))


def test_a_producers_error_comes_after_its_items():
    def items():
        yield 1
        raise OSError("unplugged")

    with produced_ahead(items(), "test", 4) as ahead:
        assert next(ahead) == 1
        with pytest.raises(OSError, match="unplugged"):
            next(ahead)


def test_a_consumers_error_reaches_whoever_closes_it():
    consumer = Consumer(lambda item: 1 / item, "test", 4)
    consumer.put(0)
    with pytest.raises(ZeroDivisionError):
        consumer.close()
