/**:
  ros__parameters:
    model: arm.py
    plant: {mass: [2, 1], length: [0.5, 0.5], max_torque: [50, 16], max_angle: 1.5, max_rate: 2.4, pole: 5, reach: 0.3}
    disturbance_bound: 0.2
    max_hold: 0.005
    max_delay: 0.002
    horizon: 1.5
    flow_step: 0.01
    tube: flow
    stop_command: [0, 0]
    simulation: {period: 0.005, duration: 5, command: [0, 0]}
