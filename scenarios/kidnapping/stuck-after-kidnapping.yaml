name: stuck-after-kidnapping
description: As published, vibpt takes a kidnapping for outliers and drives on blind. The default recovers.
seed: 100
route: {shape: open, length: 150}
drive: {speed: 6}
rig: {stereo: {width: 640, height: 480, scale: 0.6, rate: 7.5}, gps: null}
teach: {}   # in the same light, so that the published form at least starts in the right place
conditions: {changed_objects: 0.2}

events:
  - {type: kidnap, at: 40 m, to: 100 m}

estimators:
  - vibpt
  - {name: vibpt, label: paper, preset: paper}

expect:   # Beside each limit is what ten other seeds give.
  paper.within_5_places: "> 0.55"   # 0.56 to 0.57, up to the kidnapping
  vibpt.recovery_distance: "< 30"   # 6.3 to 22
  paper.recovery_distance: "< 50"

known_failures:
  paper.recovery_distance: The dissertation cannot tell a kidnapping from outliers (its section 6.1.2).
