"""The parameters of a simulated run."""

from drbcbf_ros.parameters.schema import Parameter

SIMULATION_PARAMETERS = (
    Parameter("simulation.start", "floats", None, "Initial state. Unset: zero."),
    Parameter("simulation.period", "float", 0.02, "Time between state samples [s].", low=1e-4, high=10.0),
    Parameter("simulation.duration", "float", 10.0, "Length of a run [s].", low=1e-3, high=1e6),
    Parameter("simulation.command", "floats", None, "A constant primary command. Unset: the model's demo command."),
    Parameter("simulation.disturbance", "text", "worst", "The disturbance that the simulated plant meets.",
              choices=("paper", "constant", "random", "worst", "none")),
    Parameter("simulation.disturbance_size", "float", None, "Its norm. Unset: `disturbance_bound`.", low=0.0),
    Parameter("simulation.disturbance_direction", "floats", None, "Direction of `constant`. Unset: all ones."),
    Parameter("simulation.seed", "int", 0, "Seed of `random`.", low=0, high=2**32 - 1),
)  # fmt: skip
