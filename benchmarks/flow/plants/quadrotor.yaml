/**:
  ros__parameters:
    model: quadrotor.py
    plant:
      {mass: 1.0, inertia: 0.01, arm: 0.15, max_thrust: 10, half_width: 3, max_tilt: 0.8, max_lean: 0.6, reach: 1.8}
    disturbance_bound: 1.0
    max_hold: 0.005
    max_delay: 0.002
    horizon: 2.5
    flow_step: 0.01
    tube: flow
    stop_command: [4.9, 4.9]
    simulation: {period: 0.005, command: [5.2, 5.25]}
