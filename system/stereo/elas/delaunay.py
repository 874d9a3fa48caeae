"""Delaunay triangulation of points with integer coordinates, by edge flips (Lawson, 1977).

Qhull and OpenCV each take longer for a frame's support points than all the rest of ELAS. Integers
make every predicate exact, so the many cocircular points need no special care.

A triangle `t` owns the half-edges 3t, 3t + 1 and 3t + 2, which run round it with positive area.
"""

import numpy as np

from trailbed.core.arrays import Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts

_OUTSIDE = -1


def delaunay(points: Ints) -> Ints:
    """Return (N, 3) indices into distinct `points`, whose coordinates span less than 20,000.

    The first four are a rectangle's corners, in order, and the rest lie strictly inside it. It is
    quickest if each point is near the one before, and the coarse ones come first.
    """
    edges = 3 * (2 * len(points) - 6)
    starts, twins, stack = np.empty((3, edges), np.int64)
    starts[:6] = 0, 1, 2, 0, 2, 3
    twins[:6] = _OUTSIDE, _OUTSIDE, 3, 2, _OUTSIDE, _OUTSIDE
    _insert_all(np.ascontiguousarray(points, np.int64), starts, twins, stack)
    return starts.reshape(-1, 3)


@without_reference_counts
@kernel
def _insert_all(points: Ints, starts: Ints, twins: Ints, stack: Ints) -> None:
    edge = 0
    for point in range(4, len(points)):
        edge, spare = _locate(point, edge, points, starts, twins), 6 * (point - 3)
        _split(edge, point, spare, starts, twins)
        stack[0], stack[1], stack[2], count = edge, spare, spare + 3, 3
        while count:
            count -= 1
            near = stack[count]
            far = twins[near]
            if far != _OUTSIDE and _in_circle(
                points, starts[far], starts[_next(far)], starts[_previous(far)], point
            ):
                _flip(near, far, starts, twins)
                stack[count], stack[count + 1] = near, _previous(far)
                count += 2


@kernel(inline=True)
def _locate(point: int, edge: int, points: Ints, starts: Ints, twins: Ints) -> int:
    """Walk from an edge to one of the triangle that holds the point."""
    passed = 0
    while passed < 3:
        if _area(points, starts[edge], starts[_next(edge)], point) < 0:
            edge, passed = twins[edge], 0
        edge, passed = _next(edge), passed + 1
    return edge


@kernel(inline=True)
def _split(edge: int, point: int, spare: int, starts: Ints, twins: Ints) -> None:
    """Split a triangle into three, with the outer edges `edge`, `spare` and `spare + 3`.

    If the point is on an edge, one has no area, and the first flip removes it.
    """
    second, third = _next(edge), _previous(edge)
    a, b, c = starts[edge], starts[second], starts[third]
    starts[third] = point
    starts[spare], starts[spare + 1], starts[spare + 2] = b, c, point
    starts[spare + 3], starts[spare + 4], starts[spare + 5] = c, a, point
    _join(spare, twins[second], twins)
    _join(spare + 3, twins[third], twins)
    _join(second, spare + 2, twins)
    _join(spare + 1, spare + 5, twins)
    _join(spare + 4, third, twins)


@kernel(inline=True)
def _flip(near: int, far: int, starts: Ints, twins: Ints) -> None:
    """Swap the diagonal of two triangles. `near` and the edge before `far` become outer edges."""
    near_next, far_next = _next(near), _next(far)
    starts[near_next], starts[far_next] = starts[_previous(far)], starts[_previous(near)]
    beyond_near, beyond_far = twins[near_next], twins[far_next]
    _join(near, beyond_far, twins)
    _join(far, beyond_near, twins)
    _join(near_next, far_next, twins)


@kernel(inline=True)
def _join(edge: int, twin: int, twins: Ints) -> None:
    twins[edge] = twin
    if twin != _OUTSIDE:
        twins[twin] = edge


@kernel(inline=True)
def _next(edge: int) -> int:
    return edge - 2 if edge % 3 == 2 else edge + 1


@kernel(inline=True)
def _previous(edge: int) -> int:
    return edge + 2 if edge % 3 == 0 else edge - 1


@kernel(inline=True)
def _area(points: Ints, a: int, b: int, c: int) -> int:
    """Return twice the signed area."""
    x, y = points[a, 0], points[a, 1]
    return (points[b, 0] - x) * (points[c, 1] - y) - (points[b, 1] - y) * (points[c, 0] - x)


@kernel(inline=True)
def _in_circle(points: Ints, a: int, b: int, c: int, point: int) -> bool:
    return (
        _squared_distance(points, a, point) * _area(points, point, b, c)
        + _squared_distance(points, b, point) * _area(points, point, c, a)
        + _squared_distance(points, c, point) * _area(points, point, a, b)
    ) > 0


@kernel(inline=True)
def _squared_distance(points: Ints, a: int, b: int) -> int:
    x, y = points[a, 0] - points[b, 0], points[a, 1] - points[b, 1]
    return x * x + y * y
