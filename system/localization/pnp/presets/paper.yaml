# The method as Ouerghi and others (2016) publish it: each frame by itself, against one keyframe.
keyframe_matches: 500
triangulation: keyframes
points: 20000
upright: false
even_light: false
guided_search: false
filtered: false
