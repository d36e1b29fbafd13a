import sys
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import harness, run
from benchmarks.harness import Timing


@pytest.mark.parametrize("ours", [[1.0, 2.1], [1.0, np.nan], [1.0], [1.0, np.inf]])
def test_answers_that_differ_stop_a_benchmark(ours):
    harness.require_agreement("estimates", [1.0, 2.001], [1, 2], rtol=1e-3)
    with pytest.raises(AssertionError, match="estimates disagrees"):
        harness.require_agreement("estimates", ours, [1, 2], rtol=1e-3)


def test_targets_point_the_right_way():
    quick, slow = Timing(0.01, None), Timing(1.0, None)
    assert [harness.faster("", quick, slow, "R", times=x).met for x in (99, 101)] == [True, False]
    assert [harness.costs_at_most("", slow, quick, "", times=x).met for x in (99, 101)] == [0, 1]
    assert [harness.memory_at_most("", 30, 10, "", times=x).met for x in (2, 4)] == [False, True]


def test_peak_memory_counts_arrays_that_are_freed_again():
    assert harness.peak_memory(lambda: np.ones(10**6).sum()) == pytest.approx(8e6, rel=0.05)


@pytest.mark.r
def test_r_is_timed_by_its_own_clock():
    clock = "now <- 0; Sys.time <- function() .POSIXct(now <<- now + 4)"
    timing = harness.time_r("2 * input$x", {"x": 21}, setup=clock)
    assert (timing.seconds, timing.value.tolist()) == (4, [42])


def test_a_missed_target_or_a_disagreement_fails_the_run(monkeypatch, capsys):
    def outcome(rows):
        monkeypatch.setitem(sys.modules, "benchmarks.bench_toy", SimpleNamespace(run=rows))
        return run.run_one("toy")

    timings = "a | b", Timing(0.01, None), Timing(2.0, None), "R"
    assert outcome(lambda: [harness.faster(*timings, times=100, peak=2_500_000)])
    line = r"| a \| b | at least 100x faster | 10 ms | 2 s (R) | 200 | yes | 2.5 MB |"
    assert line in capsys.readouterr().out
    assert not outcome(lambda: [harness.faster(*timings, times=300)])
    assert not outcome(lambda: harness.require_agreement("x", 1, 2))
