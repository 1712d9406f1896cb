/**:
  ros__parameters:
    model: bicycle.py
    plant: {wheelbase: 2.7, half_lane: 0.9, max_steer: 0.15, max_acceleration: 3, cruise: 10, reach: 0.4}
    disturbance_bound: 0.1
    max_hold: 0.01
    max_delay: 0.005
    horizon: 2.5
    flow_step: 0.02
    tube: flow
    stop_command: [0, -3]
    simulation: {period: 0.01, start: [0, 0, 10], command: [0.02, 0.5]}
