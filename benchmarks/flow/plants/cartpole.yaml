/**:
  ros__parameters:
    model: cartpole.py
    plant: {max_position: 1.0, max_angle: 0.35, max_force: 10, reach: 0.12}
    disturbance_bound: 0.2
    max_hold: 0.005
    max_delay: 0.002
    horizon: 2.0
    flow_step: 0.01
    tube: flow
    stop_command: [0]
    simulation: {period: 0.005, command: [3]}
