"""The parameters of a simulated run."""

from drbcbf_ros.parameters.schema import Parameter

SIMULATION_PARAMETERS = (
    Parameter("simulation.start", "floats", None, "Initial state. Unset: a designed backup set's centre, or zero."),
    Parameter("simulation.period", "float", 0.02, "Time between state samples [s].", low=1e-4, high=10.0),
    Parameter("simulation.duration", "float", 10.0, "Length of a run [s].", low=1e-3, high=1e6),
    Parameter("simulation.command", "floats", None, "A constant primary command. Unset: the model's demo command."),
    Parameter("simulation.disturbance", "text", "worst", "The disturbance that the simulated plant meets.",
              choices=("paper", "constant", "random", "worst", "none")),
    Parameter("simulation.disturbance_size", "float", None, "Its norm. Unset: `disturbance_bound`.", low=0.0),
    Parameter("simulation.disturbance_direction", "floats", None, "Direction of `constant`. Unset: all ones."),
    Parameter("simulation.seed", "int", 0, "Seed of `random`.", low=0, high=2**32 - 1),
    Parameter("simulation.posts", "floats", None, "x, y and radius of each post that only the simulated laser sees.",
              low=-1e6, high=1e6),
    Parameter("simulation.walls", "floats", None, "x1, y1, x2, y2 of each such wall.", low=-1e6, high=1e6),
    Parameter("simulation.laser.mount", "floats", (0.0, 0.0, 0.0), "The scanner's x, y and yaw on the robot.",
              low=-100.0, high=100.0),
    Parameter("simulation.laser.beams", "int", 720, "Beams in a scan.", low=2, high=100_000),
    Parameter("simulation.laser.field_of_view", "float", 4.712389, "From the first beam to the last [rad].",
              low=0.01, high=6.2832),
    Parameter("simulation.laser.period", "float", 0.06, "Time between scans [s].", low=1e-3, high=10.0),
    Parameter("simulation.laser.delay", "float", 0.04, "A scan's age on arrival [s].", low=0.0, high=10.0),
    Parameter("simulation.laser.noise", "float", 0.01, "The most by which a range is off [m].", low=0.0, high=1.0),
)  # fmt: skip
