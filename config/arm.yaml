# An arm between a planner's joint velocities and a ros2_control velocity controller. Places are in the URDF's root link.
/**:
  ros__parameters:
    model: arm
    plant:
      urdf: package://drbcbf_ros/config/arm.urdf
      # joints: [shoulder_pan, ...]  # in the controller's order; by default all, in the URDF's
      lag: [0.02, 0.05]  # s: the least and the most time constant with which a joint follows a command
      max_acceleration: [10.0, 10.0]  # rad/s^2 or m/s^2: the least and the most at which a joint's drive saturates
      workspace: [-2.0, -2.0, 0.0, 2.0, 2.0, 2.5]  # xmin, ymin, zmin, xmax, ymax, zmax
      # obstacles: [0.4, 0.3, 0.3, 0.1]  # x, y, z, radius of each sphere

    disturbance_bound: 0.0  # tracking error beyond the lag, as a share of the speed
    max_hold: 0.008  # states at 250 Hz, with room for one to be lost
    max_delay: 0.004
    state_error: [0.001, 0.02]  # of each position, and of each velocity
    horizon: 0.3
    flow_step: 0.05
    tube: velocity
    alpha: [25.0]  # 1/s: how late it brakes

    state_timeout: 0.1
    command_timeout: 0.1
    state:
      type: sensor_msgs/msg/JointState
    command:
      type: std_msgs/msg/Float64MultiArray

    simulation:
      period: 0.004
      duration: 9.6
