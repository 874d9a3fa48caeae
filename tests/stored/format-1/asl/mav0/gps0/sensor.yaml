sensor_type: gps
stream: gps
T_BS:
  cols: 4
  rows: 4
  data: [1.0, 0.0, 0.0, 0.8, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.65, 0.0, 0.0, 0.0, 1.0]
rate_hz: 2.0
