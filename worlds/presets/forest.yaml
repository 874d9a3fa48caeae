# A dirt trail through mixed woodland on rolling hills.
relief: 7
trees: 240
conifer_share: 0.35
logs_per_tree: 0.15
bushes: 260
rocks: 200
ferns: 700
grass_tufts: 2.5
winter_snow: 0.9
