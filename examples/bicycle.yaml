/**:
  ros__parameters:
    model: bicycle.py
    plant: {wheelbase: 2.7, half_lane: 0.9, max_steer: 0.15, max_acceleration: 3, speeds: [5, 15], cruise: 10}
    tube: flow
    disturbance_bound: [0.1, 0.2]
    max_hold: 0.01
    max_delay: 0.005
    horizon: 2.5
    flow_step: 0.02
    input_weights: [400, 1]  # a full turn of the wheel counts as much as full throttle
    alpha: [10.0]
    stop_command: [0, -3]
    simulation: {period: 0.01, command: [0.02, 0.5]}
