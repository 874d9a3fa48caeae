format: 1
origin: null
jumps: []
events:
- {type: dropout, from: 500000000, to: 800000000}
notes: []
