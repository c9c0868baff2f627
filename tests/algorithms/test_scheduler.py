"""The scheduler, on methods whose gains and costs are given in advance."""

from itertools import islice

from chronicle_bridge.algorithms.pointbased.scheduler import take_turns
from chronicle_bridge.algorithms.pointbased.work import Work


class Scripted:
    def __init__(self, work, share, script):
        self.work, self.share, self.script, self.gained, self.spent = work, share, script, 0.0, 0.0

    def turns(self):
        for gain, cost in self.script:
            self.gained, self.spent = self.gained + gain, self.spent + cost
            self.work.spend(cost)
            yield


def play(turns, *scripts):
    work = Work()
    methods = [Scripted(work, share, script) for share, script in scripts]
    list(islice(take_turns(methods, work, lambda: 1000 - sum(method.gained for method in methods), 0), turns))
    return [method.spent for method in methods]


def test_the_faster_method_gets_all_but_the_other_s_share():
    assert play(100, (0.2, [(2, 10)] * 100), (0.2, [(1, 10)] * 100)) == [800, 200]


def test_a_cheap_early_gain_does_not_outweigh_a_costly_poor_turn():
    fading, steady = [(100, 10), *[(1, 1000)] * 20], [(5, 10)] * 20
    assert play(12, (0, fading), (0, steady)) == [1010, 100]
