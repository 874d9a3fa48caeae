"""Measurements as ROS 2 messages."""

from collections.abc import Iterator
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Image
from trailbed.core.calibration import (
    Calibration,
    CameraCalibration,
    ImuCalibration,
    LidarCalibration,
    StereoCalibration,
    WheelCalibration,
)
from trailbed.core.formats.bags.ground_truth import BIAS_TOPICS, ODOMETRY_TOPIC, POSE_TOPIC
from trailbed.core.formats.logs.rows import AUGMENTED, AUTONOMOUS, KNOWN_COVARIANCE, NOT_MEASURED
from trailbed.core.measurements import (
    CameraFrame,
    Estimate,
    FixType,
    GpsFix,
    ImuSample,
    LidarScan,
    Measurement,
    StereoFrame,
    WheelSample,
)
from trailbed.core.pose import Pose
from trailbed.core.recording import Stream
from trailbed.core.time import NANOSECONDS

Publication: TypeAlias = tuple[str, Any]
"""A topic and a message."""

_BODY, _WORLD = "base_link", "map"
_PACKAGES = (
    "sensor_msgs",
    "geometry_msgs",
    "std_msgs",
    "builtin_interfaces",
    "tf2_msgs",
    "nav_msgs",
)
_ENDINGS = {
    ImuCalibration: "data",
    WheelCalibration: "twist",
    StereoCalibration: "left/image_raw",
    CameraCalibration: "image_raw",
    LidarCalibration: "points",
}
_STATUSES = {FixType.AUTONOMOUS: AUTONOMOUS, FixType.DIFFERENTIAL: AUGMENTED}
_GROUND_BASED, _GPS_SERVICE, _FLOAT32 = 2, 1, 7
_ATTITUDE_VARIANCE = 0.0
"""Which says that it is not known."""


def topic_of(name: str, stream: Stream[Measurement]) -> str:
    """The main one of a stream."""
    endings = (ending for kind, ending in _ENDINGS.items() if isinstance(stream.calibration, kind))
    if (ending := next(endings, None)) is None:
        ending = "fix" if len(stream) and isinstance(stream.read(0), GpsFix) else "pose"
    return f"/{_ros_name(name)}/{ending}"


class Publisher:
    def __init__(self, calibration: Calibration) -> None:
        self.types, self._sensors = _types(), calibration.sensors
        self._classes: dict[str, Any] = {
            name.rpartition("/")[2]: kind
            for name, kind in self.types.types.items()
            if name.startswith(_PACKAGES)
        }

    def mounts(self) -> Publication:
        links = {}
        for name, sensor in self._sensors.items():
            frame, mount = _ros_name(name), sensor.body_from_sensor
            if isinstance(sensor, StereoCalibration):
                links[f"{frame}_left"] = mount
                links[f"{frame}_right"] = mount @ Pose.from_rpy([sensor.baseline, 0.0, 0.0])
            else:
                links[frame] = mount
        return "/tf_static", self._new(
            "TFMessage", [self._link(0, _BODY, *each) for each in links.items()]
        )

    def truth(self, stamp: int, pose: Pose, twist: Floats | None) -> Iterator[Publication]:
        """`twist` is the linear and then the angular velocity, along the body's axes."""
        header, placed = self._header(stamp, _WORLD), self._pose(pose)
        yield POSE_TOPIC, self._new("PoseStamped", header, placed)
        yield "/tf", self._new("TFMessage", [self._link(stamp, _WORLD, _BODY, pose)])
        if twist is not None:
            moving = self._new("Twist", *(self._new("Vector3", *v) for v in twist.reshape(2, 3)))
            parts = (
                self._new("PoseWithCovariance", placed, np.zeros(36)),
                self._new("TwistWithCovariance", moving, np.zeros(36)),
            )
            yield ODOMETRY_TOPIC, self._new("Odometry", header, _BODY, *parts)

    def imu_biases(self, stamp: int, biases: Floats) -> Iterator[Publication]:
        """`biases` is the gyro's and then the accelerometer's."""
        header = self._header(stamp, "imu")
        for topic, bias in zip(BIAS_TOPICS, biases.reshape(2, 3), strict=True):
            yield topic, self._new("Vector3Stamped", header, self._new("Vector3", *bias))

    def publications(self, said: Measurement) -> Iterator[Publication]:
        name, sensor = _ros_name(said.stream), self._sensors[said.stream]
        header = self._header(said.stamp, name)
        match said, sensor:
            case ImuSample() as sample, ImuCalibration() as imu:
                yield f"/{name}/data", self._imu(header, sample, imu)
            case WheelSample() as sample, _:
                yield from self._wheels(name, header, sample)
            case GpsFix() as fix, _:
                yield f"/{name}/fix", self._fix(header, fix)
            case Estimate(tracked_pose=Pose() as pose, covariance=covariance), _:
                spread = np.zeros(36) if covariance is None else covariance.ravel()
                uncertain = self._new("PoseWithCovariance", self._pose(pose), spread)
                yield (
                    f"/{name}/pose",
                    self._new(
                        "PoseWithCovarianceStamped", self._header(said.stamp, _WORLD), uncertain
                    ),
                )
            case StereoFrame(left=left, right=right), StereoCalibration() as pair:
                yield from self._camera(f"{name}/left", said.stamp, left, pair, 0.0)
                yield from self._camera(f"{name}/right", said.stamp, right, pair, pair.baseline)
            case CameraFrame(image=image), CameraCalibration() as camera:
                yield from self._camera(name, said.stamp, image, camera, 0.0)
            case LidarScan(ranges=ranges), LidarCalibration() as lidar:
                yield f"/{name}/points", self._cloud(header, ranges, lidar)

    def _imu(self, header: Any, sample: ImuSample, imu: ImuCalibration) -> Any:
        has_attitude = sample.attitude is not None
        attitude = Rotation.from_euler(
            "xyz", np.array(sample.attitude) if has_attitude else np.zeros(3)
        )
        return self._new(
            "Imu",
            header,
            self._new("Quaternion", *attitude.as_quat()),
            np.full(9, _ATTITUDE_VARIANCE if has_attitude else NOT_MEASURED),
            self._new("Vector3", *sample.angular_velocity),
            np.eye(3).ravel() * imu.gyro_noise**2 * imu.rate,
            self._new("Vector3", *sample.specific_force),
            np.eye(3).ravel() * imu.accelerometer_noise**2 * imu.rate,
        )

    def _wheels(self, name: str, header: Any, sample: WheelSample) -> Iterator[Publication]:
        linear = self._new("Vector3", sample.speed, 0.0, 0.0)
        twist = self._new("Twist", linear, self._new("Vector3", 0.0, 0.0, sample.yaw_rate or 0.0))
        yield f"/{name}/twist", self._new("TwistStamped", header, twist)
        if sample.steering_angle is not None:
            states = np.array([sample.steering_angle]), np.empty(0), np.empty(0)
            yield f"/{name}/joint_states", self._new("JointState", header, ["steering"], *states)

    def _fix(self, header: Any, fix: GpsFix) -> Any:
        status = self._new("NavSatStatus", _STATUSES.get(fix.fix, _GROUND_BASED), _GPS_SERVICE)
        place = fix.latitude, fix.longitude, fix.altitude
        return self._new(
            "NavSatFix", header, status, *place, fix.covariance.ravel(), KNOWN_COVARIANCE
        )

    def _camera(
        self, space: str, stamp: int, image: Image, sensor: CameraCalibration, offset: float
    ) -> Iterator[Publication]:
        header, (height, width) = self._header(stamp, space.replace("/", "_")), image.shape[:2]
        encoding, step = ("mono8", width) if image.ndim == 2 else ("rgb8", 3 * width)
        yield (
            f"/{space}/image_raw",
            self._new("Image", header, height, width, encoding, 0, step, image.ravel()),
        )
        matrix, whole = sensor.camera.matrix(), self._new("RegionOfInterest", 0, 0, 0, 0, False)
        projection = matrix @ np.column_stack([np.eye(3), [-offset, 0.0, 0.0]])
        figures = (
            np.array([*sensor.distortion, 0.0]),
            matrix.ravel(),
            np.eye(3).ravel(),
            projection.ravel(),
        )
        yield (
            f"/{space}/camera_info",
            self._new("CameraInfo", header, height, width, "plumb_bob", *figures, 0, 0, whole),
        )

    def _cloud(self, header: Any, ranges: Floats, lidar: LidarCalibration) -> Any:
        """A row for each beam. `time` counts seconds from the stamp."""
        beams, steps = ranges.shape
        points = np.empty((beams, steps, 4), "<f4")
        points[..., :3] = ranges[..., None] * lidar.directions
        points[..., 3] = np.linspace(-0.5, 0.5, steps) * lidar.sweep_time
        names = enumerate(("x", "y", "z", "time"))
        fields = [self._new("PointField", name, 4 * index, _FLOAT32, 1) for index, name in names]
        content = points.view(np.uint8).ravel()
        return self._new(
            "PointCloud2", header, beams, steps, fields, False, 16, 16 * steps, content, False
        )

    def _link(self, stamp: int, parent: str, child: str, pose: Pose) -> Any:
        shift = self._new("Vector3", *pose.translation)
        transform = self._new("Transform", shift, self._pose(pose).orientation)
        return self._new("TransformStamped", self._header(stamp, parent), child, transform)

    def _pose(self, pose: Pose) -> Any:
        quaternion = Rotation.from_matrix(np.array(pose.rotation)).as_quat(canonical=True)
        return self._new(
            "Pose", self._new("Point", *pose.translation), self._new("Quaternion", *quaternion)
        )

    def _header(self, stamp: int, frame: str) -> Any:
        return self._new("Header", self._new("Time", *divmod(stamp, NANOSECONDS)), frame)

    def _new(self, kind: str, *fields: object) -> Any:
        return self._classes[kind](*fields)


@cache
def _types() -> Any:
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS2_HUMBLE)


def _ros_name(name: str) -> str:
    return name.replace("-", "_")
