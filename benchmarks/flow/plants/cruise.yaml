/**:
  ros__parameters:
    model: cruise.py
    plant: {mass: 1650, max_force: 4856, headway: 1.8, min_gap: 2.0, traffic: 20}
    disturbance_bound: 1.0
    max_hold: 0.01
    max_delay: 0.005
    horizon: 12
    flow_step: 0.05
    tube: flow
    stop_command: [-4856]
    simulation: {period: 0.01, duration: 30, start: [18, 14, 60], command: [2000]}
