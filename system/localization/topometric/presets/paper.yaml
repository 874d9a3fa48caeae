# The method as Badino, Huber and Kanade (2012) publish it. It always reports its most probable place.
descriptor: wi-surf
range_features: statistics
background: uniform
filters: product
between_places: false
gps_window: 400
found_confidence: 0
lost_confidence: 0
