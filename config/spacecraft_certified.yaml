# The paper's spacecraft with a backup law that its actuators can follow, on a sampled, late and noisy loop.
# `drbcbf check spacecraft_certified` proves every assumption.
/**:
  ros__parameters:
    model: spacecraft_certified
    plant:
      inertia: [12.0, 12.0, 5.0]  # kg m^2
      max_rate: 1.0  # rad/s
      max_torque: 1.0  # Nm, on each axis
      backup_gain: 2.5  # s/rad: the torque is -max_torque * tanh(backup_gain * rate)
      backup_share: 0.99  # the backup set's radius, as a share of max_rate

    disturbance_bound: 0.05  # rad/s^2
    max_hold: 0.025  # the period of 0.02 s, and room for jitter
    max_delay: 0.02
    state_error: 0.005  # rad/s
    horizon: 0.2
    flow_step: 0.025
    tube: flow
    margin: local
    alpha: [5.0]
    alpha_backup: [5.0]
    solver: osqp

    state_timeout: 0.2
    command_timeout: 0.5
    stop_command: [0.0, 0.0, 0.0]
    state:
      type: geometry_msgs/msg/Vector3Stamped
    command:
      type: geometry_msgs/msg/WrenchStamped
      fields: [torque.x, torque.y, torque.z]

    simulation:
      start: [0.0, 0.0, 0.0]
      period: 0.02
      duration: 25.0
      disturbance: paper
      disturbance_size: 0.05
