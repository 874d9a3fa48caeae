format: 1
origin: {latitude: 40.46, longitude: -79.79, altitude: 300.0}
jumps: []
events:
- {type: dropout, from: 500000000, to: 800000000}
notes: []
