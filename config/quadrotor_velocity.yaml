# A geofence between a planner's velocity setpoints and the autopilot, as with MAVROS, for RotorPy's Hummingbird.
# Positions and setpoints are in the odometry's frame, with z up. A pair is [horizontal, vertical].
/**:
  ros__parameters:
    model: quadrotor_velocity
    plant:
      fence: [-10.0, -10.0, 10.0, -10.0, 10.0, 10.0, -10.0, 10.0]  # x, y of each corner of any polygon
      floor: 0.5  # m
      ceiling: 10.0  # m
      # cylinders: [4.0, -4.0, 1.0]  # x, y, radius of each column to keep out of
      wind: [5.0, 1.0]  # m/s
      max_speed: 7.0  # m/s, horizontal: the departure is measured below it
      velocity_gain: [1.8, 4.0]  # 1/s: the autopilot's, from an error in velocity to an acceleration
      autopilot_limit: [8.0, 7.6]  # m/s^2 up to which that gain holds
      max_acceleration: [5.5, 3.7]  # m/s^2 that the backup's hold may ask for
      lag: 0.12  # s: of the attitude loop, or [least, most]
      drag: [0.5, 0.87]  # m/s^2 for each m/s of airspeed
      departure: [0.6, 1.0]  # m/s^2 by which the vehicle differs from the model
      padding: [0.05, 0.1]  # m: likewise. Add the vehicle's radius to keep all of it inside
      position_gain: [1.8, 1.3]  # 1/s^2: of the backup's position hold
      speed_gain: [2.0, 2.0]  # 1/s
      hold_reserve: [0.8, 1.05]  # m/s^2 of its command that a sample's age and error may take

    disturbance_bound: [1.0, 1.0, 1.0]  # shares of the wind and the departure
    max_hold: 0.015  # odometry at 100 Hz, and room for jitter
    max_delay: 0.01
    # The estimator's 0.01 m and 0.02 m/s, plus what the vehicle differs from the model for a moment.
    state_error: [0.06, 0.06, 0.11, 0.12, 0.12, 0.17, 1.5, 1.5]
    horizon: 5.0
    flow_step: 0.025
    tube: flow
    verify_ahead: 0.05  # of each input's range: so the tube is grown between states, and not while a command waits
    alpha: [5.0]  # 1/s: how late it brakes

    state_timeout: 0.1
    command_timeout: 0.5
    prediction_time: 0.5
    watchdog_rate: 100.0
    stop_command: [0.0, 0.0, 0.0]  # the autopilot brakes, if it still knows its velocity
    state:
      type: nav_msgs/msg/Odometry
      fields:
        - pose.pose.position.x
        - pose.pose.position.y
        - pose.pose.position.z
        - world_velocity.x
        - world_velocity.y
        - world_velocity.z
        - lean.x
        - lean.y
    command:
      type: geometry_msgs/msg/TwistStamped
      fields: [linear.x, linear.y, linear.z]

    simulation:
      start: [0.0, 0.0, 5.0, 0.0, 0.0, 0.0, 0.0, 0.0]
      period: 0.01
      duration: 12.0
      disturbance: worst
