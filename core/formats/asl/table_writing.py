"""The columns of each `data.csv`. Those that EuRoC has are named and ordered as it has them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats
from trailbed.core.formats.asl.layout import DATA
from trailbed.core.imu_biases import ImuBiases
from trailbed.core.measurements import Estimate, GpsFix, ImuSample, RtkPose, WheelSample
from trailbed.core.trajectory import Trajectory

Row = Sequence[object]


def _vector(name: str, unit: str, axes: str = "xyz") -> list[str]:
    return [f"{name}_{axis} [{unit}]" for axis in axes]


_POSE = _vector("p_RS_R", "m") + _vector("q_RS", "", "wxyz")
_COVARIANCE = [f"cov_{pair} [m^2]" for pair in ("ee", "en", "eu", "nn", "nu", "uu")]


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    """Each row starts with its stamp. Numbers keep all their digits, and None is left blank."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(_lines(columns, rows))


def write_imu(folder: Path, samples: Iterable[ImuSample]) -> None:
    attitudes: list[Row] = []

    def rows() -> Iterator[Row]:
        for sample in samples:
            if sample.attitude is not None:
                attitudes.append([sample.stamp, *sample.attitude.tolist()])
            yield [sample.stamp, *sample.angular_velocity.tolist(), *sample.specific_force.tolist()]

    write_csv(folder / DATA, _vector("w_RS_S", "rad s^-1") + _vector("a_RS_S", "m s^-2"), rows())
    # In a file of its own, because readers of EuRoC expect exactly seven columns.
    if attitudes:
        write_csv(folder / "attitude.csv", ["roll [rad]", "pitch [rad]", "yaw [rad]"], attitudes)


def write_wheels(folder: Path, samples: Iterable[WheelSample]) -> None:
    rows = ([each.stamp, each.speed, each.steering_angle, each.yaw_rate] for each in samples)
    columns = ["speed [m s^-1]", "steering_angle [rad]", "yaw_rate [rad s^-1]"]
    write_csv(folder / DATA, columns, rows)


def write_gps(folder: Path, fixes: Iterable[GpsFix]) -> None:
    columns = ["latitude [deg]", "longitude [deg]", "altitude [m]", *_COVARIANCE, "fix"]
    rows = (
        [fix.stamp, fix.latitude, fix.longitude, fix.altitude, *_triangle(fix.covariance), fix.fix]
        for fix in fixes
    )
    write_csv(folder / DATA, columns, rows)


def write_poses(folder: Path, reports: Iterable[Estimate]) -> None:
    def rows() -> Iterator[Row]:
        for report in reports:
            if (pose := report.tracked_pose) is not None:
                known, fix = report.covariance, report.fix if isinstance(report, RtkPose) else None
                placement = [*pose.translation.tolist(), *_quaternions(pose.rotation).tolist()]
                yield [
                    report.stamp,
                    *placement,
                    *([None] * 21 if known is None else _triangle(known)),
                    fix,
                ]

    axes = combinations_with_replacement(("x", "y", "z", "rx", "ry", "rz"), 2)
    write_csv(folder / DATA, [*_POSE, *(f"cov_{a}_{b}" for a, b in axes), "fix"], rows())


def format_euroc(truth: Trajectory, biases: ImuBiases | None = None) -> str:
    """Unknown velocities are differentiated from the positions, and unknown biases are zero."""
    columns = _POSE + _vector("v_RS_R", "m s^-1")
    columns += _vector("b_w_RS_S", "rad s^-1") + _vector("b_a_RS_S", "m s^-2")
    states = np.hstack(
        [
            truth.positions,
            _quaternions(truth.rotations),
            truth.derivative(truth.positions) if truth.velocities is None else truth.velocities,
            np.zeros((len(truth), 6)) if biases is None else biases.at(truth.stamps).values,
        ]
    )
    stamps = truth.stamps.tolist()
    rows = ([stamp, *state.tolist()] for stamp, state in zip(stamps, states, strict=True))
    return "".join(_lines(columns, rows))


def _lines(columns: Sequence[str], rows: Iterable[Row]) -> Iterator[str]:
    yield ",".join(["#timestamp [ns]", *columns]) + "\n"
    for row in rows:
        yield ",".join("" if cell is None else str(cell) for cell in row) + "\n"


def _triangle(covariance: Floats) -> list[float]:
    return covariance[np.triu_indices(len(covariance))].tolist()


def _quaternions(rotations: Floats) -> Floats:
    return Rotation.from_matrix(np.array(rotations)).as_quat(canonical=True, scalar_first=True)
