"""The measurements that led to a broken law, beside what the filter made of each."""

import math
from itertools import islice, pairwise

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.measurements import GpsFix, ImuSample, WheelSample
from trailbed.core.pose import Pose
from trailbed.core.rotations import rpy_from_rotation
from trailbed.core.time import NANOSECONDS
from trailbed.tools.testing.laws.comparison import gaps
from trailbed.tools.testing.run import Run, Track, Violation

Cells = dict[str, str]
"""One line, by the headings of the columns."""

_LAST_ROWS = 5
_FAULTY_ROWS = 3
_TEXT = ("", "measurement", "status")
_OPTIONAL = ("z", "roll", "pitch", "sigma", "m off", "deg off")
_COLUMNS = ("", "s", "measurement", "x", "y", "z", "roll", "pitch", "yaw", *_OPTIONAL[3:], "status")


def table(violation: Violation) -> str:
    """The last few measurements up to the one at fault, and earlier ones that a fault struck."""
    run, expected = violation.run, violation.expected
    last = min(int(violation.row), len(run.deliveries) - 1)
    struck = [row for row in range(last) if run.deliveries[row].fault is not None]
    struck = struck or list(islice((row for row in range(last) if _is_late(run, row)), 1))
    rows = sorted({*struck[-_FAULTY_ROWS:], *range(max(last - _LAST_ROWS + 1, 0), last + 1)})

    lines: list[Cells] = []
    for previous, row in pairwise([-1, *rows]):
        if row > previous + 1:
            lines.append({"s": "..."})
        lines.append({"": ">" * (row == last), **_question(run, row), **_answer(run, row)})
        if expected is not None and row in expected.rows and row in run.track.rows:
            wanted = expected.select(expected.rows == row)
            lines[-1] |= _error(run.track.select(run.track.rows == row), wanted)
            if row == last:
                covariance = None if wanted.covariances is None else wanted.covariances[0]
                lines.append({"measurement": "expected:", **_pose(wanted.pose(0), covariance)})
    return _aligned(lines)


def _question(run: Run, row: int) -> Cells:
    delivery = run.deliveries[row]
    measurement = delivery.measurement
    if isinstance(measurement, WheelSample):
        text = f"wheels {measurement.speed:z.2f} m/s"
    elif isinstance(measurement, ImuSample):
        assert measurement.attitude is not None
        yaw, rate = np.degrees([measurement.attitude[2], measurement.angular_velocity[2]])
        text = f"imu yaw {yaw:z.1f}, {rate:z.1f} deg/s"
    else:
        assert isinstance(measurement, GpsFix)
        place = measurement.geodetic
        text = "gps {:z.2f} {:z.2f} {:z.2f}".format(*run.case.rig.geodetic_origin.to_world(place))
    if delivery.fault is not None:
        text += f" [{delivery.fault.label}]"
    elif _is_late(run, row):
        text += " [late]"
    return {"s": f"{delivery.taken / NANOSECONDS:.3f}", "measurement": text}


def _is_late(run: Run, row: int) -> bool:
    return any(each.taken > run.deliveries[row].taken for each in run.deliveries[:row])


def _answer(run: Run, row: int) -> Cells:
    if (said := run.answers.get(row)) is None:
        return {}
    return {"status": said.status} if said.pose is None else _pose(said.pose, said.covariance)


def _pose(pose: Pose, covariance: Floats | None) -> Cells:
    angles = np.degrees(rpy_from_rotation(np.ascontiguousarray(pose.rotation)))
    cells = dict(zip("xyz", map("{:z.3f}".format, pose.translation), strict=True))
    cells |= zip(("roll", "pitch", "yaw"), map("{:z.1f}".format, angles), strict=True)
    if covariance is not None:
        # Negative if the variance is.
        variance = sum(covariance.diagonal()[:3].tolist())
        sigma = math.copysign(math.sqrt(abs(variance)), variance)
        cells["sigma"] = f"{sigma:.3f}" if abs(sigma) < 1e4 else f"{sigma:.0e}"
    return cells


def _error(said: Track, wanted: Track) -> Cells:
    (distance,), (angle,) = gaps(said, wanted)
    return {"m off": f"{distance:.3f}", "deg off": f"{math.degrees(angle):.1f}"}


def _aligned(lines: list[Cells]) -> str:
    """Without the columns that say nothing."""
    columns = []
    for heading in _COLUMNS:
        cells = [line.get(heading, "") for line in lines]
        if any(cell.strip("0.") if heading in _OPTIONAL else cell for cell in cells):
            width = max(map(len, [heading, *cells]))
            pad = str.ljust if heading in _TEXT else str.rjust
            columns.append([pad(cell, width) for cell in (heading, *cells)])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))
