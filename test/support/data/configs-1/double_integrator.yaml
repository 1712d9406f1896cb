# The paper's double integrator, with the paper's values.
/**:
  ros__parameters:
    model: double_integrator
    plant:
      max_acceleration: 1.0
      max_speed: 2.0  # the constants hold up to this speed

    disturbance_bound: 0.08
    horizon: 1.25
    flow_step: 0.02
    tube: gronwall
    margin: local
    alpha: [15.0, 1.0]  # 15 h + h^3
    alpha_backup: [10.0]
    solver: osqp

    state_timeout: 0.3
    command_timeout: 0.5
    stop_command: [0.0]

    simulation:
      start: [-1.5, 0.0]
      period: 0.02
      duration: 5.0
      command: [1.0]
      disturbance: paper
      disturbance_size: 0.08
