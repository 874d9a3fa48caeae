# ORB-SLAM2's published front end, which Chou (2017) runs as it is in chapter 4.
features: 2000
levels: 8
level_ratio: 1.2
min_contrast: 7
preferred_contrast: 20
upright: false
stereo_matching: descriptors
keyframe_rule: counts
second_look: 1
learn_offset: false
