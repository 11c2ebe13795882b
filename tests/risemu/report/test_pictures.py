from protocol.timing import STAGES
from risemu.report import pictures


def test_one_long_whisker_does_not_flatten_the_latencies():
    latency = {stage: {"p50": 20, "p99": 40} for stage in STAGES} | {"estimate": {"p50": 400, "p99": 90_000}}
    (axes,) = pictures.latencies(latency).axes
    assert 400 < axes.get_ylim()[1] < 800
    assert "↑ 90000" in [text.get_text() for text in axes.texts]
