# The paper's spacecraft, with the paper's values. It breaks its own assumptions: see `drbcbf check spacecraft`,
# and spacecraft_certified.yaml for one that holds.
/**:
  ros__parameters:
    model: spacecraft
    plant:
      inertia: [12.0, 12.0, 5.0]  # kg m^2
      max_rate: 1.0  # rad/s
      max_torque: 1.0  # Nm, on each axis
      backup_gain: 0.2683281572999748  # 1/s: the paper's k_b for a disturbance of 0.1
      backup_energy: 2.0  # J

    disturbance_bound: 0.1  # rad/s^2
    horizon: 1.75
    flow_step: 0.05
    tube: contraction
    margin: local
    alpha: [2.0]
    alpha_backup: [10.0]
    solver: osqp

    state_timeout: 0.3
    command_timeout: 0.5
    stop_command: [0.0, 0.0, 0.0]
    state:
      type: geometry_msgs/msg/Vector3Stamped
    command:
      type: geometry_msgs/msg/WrenchStamped
      fields: [torque.x, torque.y, torque.z]

    simulation:
      start: [0.0, 0.0, 0.0]
      period: 0.05
      duration: 25.0
      disturbance: paper
      disturbance_size: 0.1
