# ORB-SLAM3 as an outside program. It needs `pip install pyorbslam3`, which is under the GPL.
name: orb-slam3
seed: 41
route: {shape: loop, length: 120}

estimators:
  - stereo-odometry
  - name: orb-slam3
    command: ["{python}", -m, trailbed.tools.bench.orb_slam3, "{recording}", "{output}"]
    layout: kitti

expect:
  orb-slam3.coverage: "> 0.95"
  orb-slam3.aligned_ate_rmse: "< 1"
