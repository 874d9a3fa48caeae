"""Each factor's Jacobians against central differences, and the window against the whole graph."""

from itertools import pairwise

import gtsam
import numpy as np
import pytest

from trailbed.system.fusion.factors import (
    AbsoluteMeasurement,
    BiasTerm,
    NodeKeys,
    absolute_pose_factor,
    constant_velocity_factor,
    graph_of,
    relative_pose_factor,
    slices_of,
    tilt_prior,
)
from trailbed.system.fusion.fixed_lag_smoother import NodeFactors, optimize_window
from trailbed.system.fusion.marginalization import marginal_covariances, pose_change
from trailbed.tools.testing import check_jacobian

A, B, BIASES = NodeKeys.of(0), NodeKeys.of(1), gtsam.symbol("e", 0)


def drawn(rng):
    values = gtsam.Values()
    for node in (A, B):
        values.insert(node.pose, gtsam.Pose3.Expmap(rng.normal(size=6)))
        values.insert(node.velocity, rng.normal(size=3))
    values.insert(BIASES, rng.normal(size=4))
    return values


def factor_models(values, rng):
    """Return each with no error in its rotation, where the Jacobians are exact."""
    step = values.atPose3(A.pose).between(values.atPose3(B.pose))
    point, arm, axes = *rng.normal(size=(2, 3)), values.atPose3(B.pose).rotation().matrix()
    by_three, by_six = ([BiasTerm(BIASES, rng.normal(size=(rows, 4)))] for rows in (3, 6))
    return {
        "step": relative_pose_factor(
            A.pose, B.pose, step, rng.normal(size=(3, 6)), point, by_three
        ),
        "position": absolute_pose_factor(B, AbsoluteMeasurement(point, None, arm, 0.1), by_three),
        "pose": absolute_pose_factor(B, AbsoluteMeasurement(point, axes, arm, 0.1), by_six),
        "constant velocity": constant_velocity_factor(A, B, step.rotation(), 0.2),
        "tilt": tilt_prior(A.pose),
    }


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["step", "position", "pose", "constant velocity", "tilt"])
def test_a_factor_has_the_right_jacobians(name, seed):
    values = drawn(rng := np.random.default_rng(seed))
    keys, evaluate = factor_models(values, rng)[name]

    def residual(errors):
        steps = gtsam.VectorValues()
        for key, rows in slices_of(keys, values).items():
            steps.insert(key, errors[rows])
        return evaluate(values.retract(steps))[0]

    jacobian = np.hstack(evaluate(values)[1])
    check_jacobian(residual, jacobian, np.zeros(jacobian.shape[1]))


def test_a_short_window_knows_its_last_node_as_the_whole_graph_does():
    rng, noise = np.random.default_rng(0), gtsam.noiseModel.Isotropic.Sigma
    turn, whole, values, nodes = gtsam.Rot3.Yaw(0.1), [], gtsam.Values(), ()
    everything, pose = gtsam.Values(), gtsam.Pose3()
    for number in range(25):
        keys, earlier = NodeKeys.of(number), NodeKeys.of(max(number - 1, 0))
        velocity = pose.rotation().rotate([4.0, 0.0, 0.0])
        fix = AbsoluteMeasurement(
            pose.translation() + rng.normal(0, 0.002, 3), None, np.zeros(3), 0.0
        )
        factors = [absolute_pose_factor(keys, fix, ()).with_noise(0.1**2 * np.eye(3))]
        if number:
            factors.append(
                constant_velocity_factor(earlier, keys, turn, 0.2).with_noise(0.03**2 * np.eye(9))
            )
        else:
            factors.append(gtsam.PriorFactorPose3(keys.pose, pose, noise(6, 0.2)))
            factors.append(gtsam.PriorFactorVector(keys.velocity, velocity, noise(3, 1.0)))
        for each in (values := gtsam.Values(values)), everything:
            each.insert(keys.pose, pose)
            each.insert(keys.velocity, velocity)
        whole += factors
        window = optimize_window(
            values, [*nodes, NodeFactors(factors, earlier[:2] if number else ())], 3
        )
        values, nodes = window.values, window.nodes
        pose = pose * gtsam.Pose3(turn, 0.4 * (np.eye(3) + turn.matrix())[:, 0])

    graph = graph_of(whole)
    best = gtsam.LevenbergMarquardtOptimizer(graph, everything).optimize()
    assert values.size() <= 2 * 4
    assert values.atPose3(keys.pose).equals(best.atPose3(keys.pose), 1e-4)
    expected = gtsam.Marginals(graph, best).marginalCovariance(keys.pose)
    np.testing.assert_allclose(
        window.covariance.of(keys.pose), expected, atol=0.005 * expected.max()
    )


@pytest.mark.parametrize("shared", [(), (4,), (11, 4)])
def test_the_marginals_of_a_graph_with_loops_are_gtsams(shared):
    rng, noise, values = (
        np.random.default_rng(0),
        gtsam.noiseModel.Isotropic.Sigma(6, 0.1),
        gtsam.Values(),
    )
    keys = [NodeKeys.of(number).pose for number in range(20)]
    for key in keys:
        values.insert(key, gtsam.Pose3.Expmap(rng.normal(size=6)))
    factors = [gtsam.PriorFactorPose3(keys[0], values.atPose3(keys[0]), noise)]
    for a, b in [*pairwise(keys), (keys[2], keys[15]), (keys[8], keys[19])]:
        factors.append(
            gtsam.BetweenFactorPose3(a, b, values.atPose3(a).between(values.atPose3(b)), noise)
        )
    graph, last = graph_of(factors), [keys[each] for each in shared]
    ordering = gtsam.Ordering.ColamdConstrainedLastNonlinearFactorGraph(graph, last, True)
    net = graph.linearize(values).eliminateSequential(ordering)
    wanted = set(keys) - set(last)
    found, peer = marginal_covariances(net, values, wanted, last), gtsam.Marginals(graph, values)
    for key in wanted:
        joint, both = peer.jointMarginalCovariance([key, *last]), [key, *last]
        expected = np.block([[joint.at(a, b) for b in both] for a in both])
        np.testing.assert_allclose(found[key], expected, atol=1e-9)


def test_in_a_prior_a_turn_about_the_vertical_is_no_tilt_however_the_tilt_has_changed():
    old = gtsam.Pose3(gtsam.Rot3.Ypr(1.0, 0.2, -0.1), np.zeros(3))
    tilted = old.retract(np.array([0.03, -0.02, 0, 0, 0, 0]))
    turned = gtsam.Pose3(gtsam.Rot3.Yaw(0.3), np.zeros(3)) * tilted
    (before, _), (after, jacobian) = (pose_change(old, each) for each in (tilted, turned))
    old_up, up = (each.rotation().matrix()[2] for each in (old, turned))
    assert after[:3] - before[:3] == pytest.approx(0.3 * old_up, abs=1e-3)
    assert np.cross(after[:3] - before[:3], old_up) == pytest.approx(np.zeros(3), abs=1e-12)
    assert jacobian[:3, :3] @ up == pytest.approx(old_up)
