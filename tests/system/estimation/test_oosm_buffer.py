import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from trailbed.system.estimation.oosm_buffer import OosmBuffer

HORIZON = 100


def digest(state, value):
    """Depends on the order of its inputs."""
    return (3.0 * state + value) % 1009.0


def buffer_and_committed():
    committed = []

    def replay(steps, first, end):
        for i in range(first, end):
            steps.beliefs[i + 1] = digest(steps.beliefs[i], np.nansum(steps.values[i]))

    def commit(steps):
        committed.extend(zip(steps.stamps.tolist(), steps.beliefs[1:, 0].tolist(), strict=True))

    return OosmBuffer(np.zeros(1), 2, HORIZON, replay, commit), committed


@given(
    st.lists(st.integers(0, HORIZON), min_size=1, max_size=7),
    st.sampled_from([5, 3000]),
    st.sampled_from([1, 7, 2500]),
)
def test_any_order_of_arrival_gives_the_sorted_result(delays, count, batch):
    sent = [(i // 2, i % 2, [float(i)] * (1 + i % 2)) for i in range(count)]
    arrivals = sorted(range(count), key=lambda i: sent[i][0] + delays[i % len(delays)])
    buffer, committed = buffer_and_committed()
    for number, i in enumerate(arrivals):
        assert buffer.add(*sent[i])
        if number % batch == 0:
            buffer.catch_up()
    last = buffer.catch_up()[0]
    buffer.close()

    expected, state = [], 0.0
    for stamp, _, values in sent:
        state = digest(state, sum(values))
        expected.append((stamp, state))
    assert committed == expected
    assert last == state


def test_a_measurement_from_beyond_the_horizon_is_refused():
    buffer, _ = buffer_and_committed()
    assert buffer.add(500, 0, [1.0])
    assert not buffer.add(499 - HORIZON, 0, [2.0])
    assert buffer.catch_up()[0] == 1.0
