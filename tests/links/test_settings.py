import re

import pytest

from netopt import InputError, Links


def advised_burst(loss):
    with pytest.raises(InputError) as refusal:
        Links(loss=loss, burst=1).check()
    return float(re.search(r"Set it to (\S+) or more", str(refusal.value))[1])


def test_the_shortest_burst_is_rounded_up():
    assert [advised_burst(loss) for loss in (0.7, 0.8, 0.99)] == [2.34, 4, 99]


def test_the_advised_burst_is_accepted():
    for percent in range(51, 100):
        Links(loss=percent / 100, burst=advised_burst(percent / 100)).check()
