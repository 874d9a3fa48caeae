# As Lyrio (2014) publishes it: one unshifted image, and the most voted place is always accepted.
colour: true
edges: false
uniform_synapses: 96   # for as large a memory as the three channels have
gaussian_synapses: 288
glances: 1
zoom: false
pooling: false
min_confidence: 0
