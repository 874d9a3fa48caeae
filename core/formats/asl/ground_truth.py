"""Reads an ASL folder's ground truth: poses, and the velocities and IMU biases that it has."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from trailbed.core.arrays import Floats, read_only
from trailbed.core.formats.asl.layout import DATA, TRUTH
from trailbed.core.formats.asl.sensor_files import SensorFile
from trailbed.core.formats.table import Table, read_table
from trailbed.core.formats.trajectories import trajectory_in
from trailbed.core.formats.true_velocities import are_filled_in
from trailbed.core.imu_biases import ImuBiases
from trailbed.core.trajectory import Trajectory

_FOLDERS = (TRUTH, "vicon0", "mocap0")
_VELOCITY, _BIASES = range(8, 11), range(11, 17)
"""EuRoC's columns v_RS_R, and b_w_RS_S with b_a_RS_S."""


def read_ground_truth(root: Path) -> tuple[Trajectory | None, ImuBiases | None]:
    """Give the body's motion, and the biases along the IMU's axes."""
    folder = next((root / name for name in _FOLDERS if (root / name / DATA).is_file()), None)
    if folder is None:
        return None, None
    table = read_table(folder / DATA)
    file, sensor = trajectory_in(table), SensorFile(folder, "truth", [])
    of_the_marker = file.trajectory
    velocities = _columns(table, _VELOCITY, "v")[file.rows]
    if file.has_stamps and are_filled_in(velocities, of_the_marker):
        of_the_marker = replace(of_the_marker, velocities=velocities)
    biases = read_only(_columns(table, _BIASES, "b")[file.rows])
    # A writer that does not know the biases fills their columns with zeros.
    has_biases = np.isfinite(biases).all() and (biases.any() or sensor.has_imu_biases)
    return (
        of_the_marker.of_attached(sensor.body_from_sensor.inverse()),
        ImuBiases(of_the_marker.stamps, biases) if has_biases else None,
    )


def _columns(table: Table, columns: range, initial: str) -> Floats:
    """Give NaN if the table lacks them, or if its header names them as something else."""
    names = [name for header in table.headers[:1] for name in header[columns.start : columns.stop]]
    if table.width < columns.stop or not all(name.startswith(initial) for name in names):
        return np.full((len(table.rows), len(columns)), np.nan)
    return table.numbers_or_nan(columns)
