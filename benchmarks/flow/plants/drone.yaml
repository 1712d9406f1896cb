/**:
  ros__parameters:
    model: drone.py
    plant: {lag: [0.11, 0.13], wind: [5, 5, 3]}
    disturbance_bound: 1.0
    state_error: [0.01, 0.01, 0.01, 0.02, 0.02, 0.02, 0.05, 0.05, 0.05]
    max_hold: 0.01
    max_delay: 0.01
    horizon: 5
    flow_step: 0.025
    alpha: [4.0]
    tube: flow
    stop_command: [0, 0, 0]
    simulation: {period: 0.01, start: [-8, 0, 5, 0, 0, 0, 0, 0, 0], command: [6, 0, 0]}
