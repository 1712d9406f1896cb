"""The parameters of the filter itself."""

from drbcbf_ros.core.settings import DEFAULT_FLOW_TOLERANCE
from drbcbf_ros.parameters.schema import REQUIRED, Parameter

FILTER_PARAMETERS = (
    Parameter("model", "text", REQUIRED, "A built-in's name, `module:Class`, or `file.py[:Class]` beside the config."),
    Parameter("plant.*", "numbers", None, "The model's own values, such as limits.", live=True),
    Parameter("disturbance_bound", "numbers", REQUIRED,
              "Bound on the disturbance: its norm, or a list with each channel's size. "
              "0 gives the standard backup CBF.", low=0.0, high=1e9, live=True),
    Parameter("horizon", "float", REQUIRED, "Length of the backup flow [s].", low=1e-6, high=1e6),
    Parameter("flow_step", "float", REQUIRED, "Longest step along the backup flow [s].", low=1e-9, high=1e6),
    Parameter("flow_tolerance", "float", DEFAULT_FLOW_TOLERANCE,
              "Integration error that the backup flow may have, as a norm.", low=0.0),
    Parameter("tube", "text", "contraction",
              "The bound on how far the disturbed flow strays. With `velocity` or `flow` it verifies each command.",
              choices=("gronwall", "contraction", "componentwise", "exact", "velocity", "flow")),
    Parameter("margin", "text", "local", "How a function is bounded over the tube.", choices=("local", "lipschitz")),
    Parameter("alpha", "floats", (2.0,), "Class-K function of the safety rows: coefficients of h, h^3, h^5 and so on.",
              low=0.0),
    Parameter("alpha_backup", "floats", (10.0,), "The same for the backup-set rows.", low=0.0),
    Parameter("solver", "text", "osqp", "The QP solver.", choices=("osqp", "daqp")),
    Parameter("solver_time_limit", "float", 0.01,
              "Processor time after which a tick gives up on the QP or, as counted work, on `tube: flow` [s].",
              low=0.0),
    Parameter("verify_ahead", "float", 0.0,
              "With `tube: flow`, how far from the last command to verify ahead, as a share of each input's range.",
              low=0.0, high=1.0),
    Parameter("max_hold", "float", 0.0, "Longest time from one state sample to the next [s].", low=0.0, high=1e3),
    Parameter("max_delay", "float", 0.0, "Longest time from a state sample to its command taking effect [s].",
              low=0.0, high=1e3),
    Parameter("state_error", "numbers", 0.0,
              "Bound on the error of a state sample: its norm, or a list with each state's size.", low=0.0, high=1e9),
    Parameter("state_error.*", "float", None, "The same for one state, by name. The others keep `state_error`.",
              low=0.0, high=1e9),
    Parameter("intervention", "text", "nearest",
              "How a command is changed: to the nearest safe one, or scaled down along its own direction.",
              choices=("nearest", "scale")),
    Parameter("input_weights", "floats", None,
              "For each input, the cost of changing it by one unit, squared, under `nearest`. Unset: all 1.",
              low=1e-6, high=1e6),
)  # fmt: skip
