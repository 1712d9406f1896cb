/**:
  ros__parameters:
    model: wall.py
    plant: {max_acceleration: 1.0, standoff: 1.5}
    tube: flow
    disturbance_bound: 0.08
    max_hold: 0.02
    max_delay: 0.01
    horizon: 6.0
    flow_step: 0.04
    alpha: [5.0]
    stop_command: [0.0]
    simulation: {period: 0.02, duration: 5.0, command: [1.0]}
