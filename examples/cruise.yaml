/**:
  ros__parameters:
    model: cruise.py
    plant: {mass: 1650, max_force: 4856, max_power: 90000, max_speed: 36, headway: 1.8, min_gap: 2.0, traffic: 20}
    tube: flow
    disturbance_bound: [0.7, 0.3]  # m/s^2
    max_hold: 0.02
    max_delay: 0.01
    state_error: {speed: 0.02, lead_speed: 0.05, gap: 0.1}
    horizon: 12.0
    flow_step: 0.05
    stop_command: [-4856]
    simulation: {period: 0.02, duration: 30.0, start: [18, 14, 60], command: [2000]}
