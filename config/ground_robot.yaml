# A differential drive between a planner's cmd_vel and the base. Positions are in the odometry's frame.
/**:
  ros__parameters:
    model: ground_robot
    plant:
      max_speed: 0.5  # m/s
      max_turn_rate: 1.5  # rad/s
      speed_lag: 0.25  # s: time constant with which the base follows a command, or [least, most]
      turn_lag: 0.2  # s
      radius: 0.15  # m: a disc that covers the robot
      fence: [-3.0, -3.0, 3.0, -3.0, 3.0, 3.0, -3.0, 3.0]  # x, y of each corner of a convex polygon
      # x, y, radius of each circle. The last two are the posts of a door that leaves 5 cm on each side.
      obstacles: [2.0, 1.5, 0.4, -1.5, 2.0, 0.3, -1.5, 3.0, 0.3]

    disturbance_bound: 0.1  # slip and tracking error, as a share of the speed
    max_hold: 0.05  # odometry at 20 Hz or faster
    max_delay: 0.02
    state_error: 0.01
    horizon: 0.3
    flow_step: 0.025
    tube: velocity
    alpha: [10.0]  # 1/s: how late it brakes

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
      start: [0.0, 0.0, 0.0, 0.0, 0.0]
      period: 0.02
      duration: 30.0
      disturbance: worst
      disturbance_size: 0.1
