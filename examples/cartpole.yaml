/**:
  ros__parameters:
    model: cartpole.py
    plant: {cart: 1.0, bob: 0.1, length: 0.5, max_position: 1.0, max_angle: 0.35, max_force: 10.0}
    tube: flow
    disturbance_bound: 0.2  # N
    max_hold: 0.005
    max_delay: 0.002
    state_error: [0.0005, 0.0005, 0.002, 0.002]
    horizon: 2.0
    flow_step: 0.01
    alpha: [10.0]
    stop_command: [0.0]
    simulation: {period: 0.005, duration: 5.0, command: [3.0]}
