# InvenSense MPU-6050, a consumer part, from its product specification, revision 3.4. A tolerance
# counts as three sigmas. The bias walks and the attitude filter are assumed.
gyro_noise: 8.7e-5                  # 0.005 deg/s/sqrt(Hz)
gyro_bias: 0.116                    # within 20 deg/s
gyro_bias_walk: 1.0e-4
gyro_scale_error: 0.01              # within 3 %
gyro_misalignment: 6.7e-3           # cross-axis sensitivity within 2 %
gyro_range: 4.36                    # 250 deg/s, the finest of four
accelerometer_noise: 3.9e-3         # 400 ug/sqrt(Hz)
accelerometer_bias: 0.163           # within 50 mg
accelerometer_bias_walk: 5.0e-3
accelerometer_scale_error: 0.01     # within 3 %
accelerometer_misalignment: 6.7e-3  # within 2 %
accelerometer_range: 19.6           # 2 g, the finest of four
levelling_time: 10
yaw_drift: 1.0e-3
