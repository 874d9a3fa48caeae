# As Lyrio (2014) publishes it: it starts at the first vote, and takes a kidnapping for outliers.
edges: false
uniform_synapses: 96   # for as large a memory as the three channels have
gaussian_synapses: 288
glances: 1
zoom: false
pooling: false
min_confidence: 0
sideslip: false
guided_search: false
agreeing_votes: 1
recovery: false
