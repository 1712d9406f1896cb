/**:
  ros__parameters:
    model: pendulum.py
    plant: {gravity: 2.0, max_angle: 0.5, max_rate: 1.0, max_torque: 3.5}
    disturbance_bound: 0.03
    max_hold: 0.007
    max_delay: 0.003
    horizon: 2.0
    flow_step: 0.01
    tube: flow
    alpha: [10.0]
    stop_command: [0.0]
    simulation: {period: 0.005, command: [2.0]}
