# A Jackal with a laser scanner, between a planner's cmd_vel and the base. Positions are in the odometry's frame.
/**:
  ros__parameters:
    model: lidar_robot
    plant:
      footprint: "[[0.254, 0.215], [-0.254, 0.215], [-0.254, -0.215], [0.254, -0.215]]"  # m, as Nav2 writes it
      max_speed: 2.0  # m/s
      max_turn_rate: 4.0  # rad/s
      speed_lag: [0.1, 0.2]  # s: time constant with which the base follows a command
      turn_lag: [0.1, 0.2]  # s
      max_acceleration: 3.0  # m/s^2, with which it also brakes
      max_turn_acceleration: 8.0  # rad/s^2
    sources:
      scan:
        kind: scan
        timeout: 0.3  # s
        noise: 0.02  # m: the most by which a range is off

    disturbance_bound: 0.05  # slip and tracking error, as a share of the speed
    max_hold: 0.05  # odometry at 20 Hz or faster
    max_delay: 0.02
    state_error: [0.005, 0.005, 0.003, 0.01, 0.01]
    horizon: 1.0
    flow_step: 0.05
    tube: velocity
    alpha: [12.0]  # 1/s: how late it brakes
    input_weights: [1.0, 0.1]  # a change of the turn rate costs little, so it steers past things

    state_timeout: 0.3
    command_timeout: 0.5
    stop_command: [0.0, 0.0]
    state:
      type: nav_msgs/msg/Odometry
      fields:
        - pose.pose.position.x
        - pose.pose.position.y
        - pose.pose.orientation.yaw
        - twist.twist.linear.x
        - twist.twist.angular.z
    command:
      type: geometry_msgs/msg/Twist  # or TwistStamped
      fields: [linear.x, angular.z]

    simulation:
      start: [3.0, 0.0, 1.5708, 0.0, 0.0]
      period: 0.02
      duration: 30.0
      disturbance: random
      laser:
        mount: [0.055, 0.0, 0.0]
      # The planner drives round a circle of 3 m about the origin. x, y, radius of each post:
      posts: [2.3, 2.2, 0.15, 0.3, 2.75, 0.1, -1.3, 3.3, 0.25, -1.0, 2.0, 0.2, -2.9, 1.2, 0.03, -3.3, -1.0, 0.3,
              -1.2, -2.5, 0.12, -1.9, -3.3, 0.15, 2.75, -1.7, 0.2, 0.0, 0.0, 1.0, 3.7, 1.4, 0.1, -2.0, -0.2, 0.1]
      # x1, y1, x2, y2 of each wall: the room, and a partition with a door
      walls: [-4.5, -4.5, 4.5, -4.5, 4.5, -4.5, 4.5, 4.5, 4.5, 4.5, -4.5, 4.5, -4.5, 4.5, -4.5, -4.5,
              0.45, -4.5, 0.45, -3.3, 0.45, -3.3, 0.55, -3.3, 0.55, -3.3, 0.55, -4.5,
              0.45, -0.8, 0.45, -2.5, 0.45, -2.5, 0.55, -2.5, 0.55, -2.5, 0.55, -0.8]
